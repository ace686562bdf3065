from functools import cache, partial

import numpy as np
import pytest

import opdemult as od
from tests.helpers import snr

SHOTS = 25.0 * np.arange(44)
CABLE = SHOTS[:, None] - 50 - 12.5 * np.arange(24)
COVERED = np.s_[16:40]  # Shots were fired over these ones' bounce points.
SLOPE = ([-1000, 2000], 120 + np.tan(np.radians(3)) * np.array([-1000, 2000]))
OFFSET = 75 + 12.5 * np.arange(70)
SEA = od.Sea(water_velocity=1500, time_zero=0, point_source=False)  # That of the 2-D synthetics


@cache
def streamer():
    truth = od.synthetic.dipping_floor_line(
        SHOTS, CABLE, floor=(120, 3, 0.4), reflectors=[(380, -2, 0.2)], n_samples=130, dt=0.008, peak=15
    )
    return truth.signal.with_data(truth.signal.data + truth.noise.data), truth.signal.data


def flat_shot(offset=OFFSET, depth=150, ghosts=True):
    truth = od.synthetic.dipping_floor_line(
        [0], offset, floor=(depth, 0, 0.4), reflectors=[(520, 0, 0.2)], n_samples=300, ghosts=ghosts
    )
    return od.Gather(truth.signal.data[0] + truth.noise.data[0], dt=0.004, offset=offset), truth.signal.data[0]


def quality(line=None, **options):
    result = od.water_layer_demultiple(line or streamer()[0], **{"sea": SEA, "water_depth": SLOPE, **options})
    return snr(streamer()[1][COVERED], result.signal.data[COVERED])


def weighted(terms, r=0.4):
    return r * (terms[0].data + terms[1].data) + r**2 * terms[2].data


def test_the_terms_of_a_line_add_up_to_the_multiples_with_no_filter():
    line, primaries = streamer()
    terms = od.predict_water_layer_multiples(line, sea=SEA, water_depth=SLOPE)
    assert snr((line.data - primaries)[COVERED], weighted(terms)[COVERED]) > 20


@pytest.mark.parametrize("depth", [150, 35])
def test_the_terms_of_a_gather_add_up_to_the_multiples_with_no_filter(depth):
    # In the shallow water, the first multiple lies inside the mute of the floor reflection.
    gather, primaries = flat_shot(12.5 * np.arange(70), depth)
    terms = od.predict_water_layer_multiples(gather, sea=SEA, water_depth=depth)
    assert snr((gather.data - primaries)[:30], weighted(terms)[:30]) > 25


def test_three_terms_remove_the_peg_legs_that_one_side_leaves():
    assert quality() > 28
    assert 12 < quality(method="one-sided") < 20


@pytest.mark.parametrize(
    "options",
    [
        {"form": "cmp"},
        {"water_depth": None},
        {"water_depth": (SLOPE[0], SLOPE[1] + 5)},
        {"separate_sides": True},
        {"shots_per_fit": 15},
        {"window_length": 0.5},
    ],
    ids=lambda options: next(iter(options)),
)
def test_options_on_a_line(options):
    assert quality(**options) > 25


def test_the_ends_of_the_line_are_improved_too():
    line, primaries = streamer()
    signal = od.water_layer_demultiple(line).signal.data
    assert all(snr(primaries[shot], signal[shot]) > snr(primaries[shot], line.data[shot]) + 5 for shot in (0, -1))


def test_navigation_scatter_a_missing_shot_and_a_dead_channel():
    line, rng = streamer()[0], np.random.default_rng(0)
    data = line.data.copy()
    data[25] = data[:, 7] = 0
    sources = SHOTS + rng.uniform(-1, 1, SHOTS.size)
    rough = od.ShotLine(data, dt=line.dt, source_x=sources, receiver_x=CABLE + (sources - SHOTS)[:, None])
    signal = od.water_layer_demultiple(rough, water_depth=SLOPE).signal.data
    assert not signal[~rough.live].any()
    assert snr((streamer()[1] * rough.live)[COVERED], signal[COVERED]) > 25


def test_the_filters_are_the_floors_reflection_coefficient():
    gather, _ = flat_shot()
    filters = od.water_layer_demultiple(gather, sea=SEA, water_depth=150, n_slownesses=1).model[0, 0, :, 0]
    at_the_peak = filters @ np.exp(-2j * np.pi * 20 * gather.dt * (np.arange(filters.shape[1]) - filters.shape[1] // 2))
    assert at_the_peak == pytest.approx([0.4, 0.16], abs=0.02)


def test_a_hard_floor_needs_a_fit_by_slowness():
    earth = {"velocity": (1500, 2200, 2400, 2700), "thickness": (150, 500, 400)}
    shot, truth = (od.synthetic.layered_shot(OFFSET, free_surface=surface, **earth) for surface in (True, False))
    one, several = (
        snr(truth.data, od.water_layer_demultiple(shot, water_depth=150, n_slownesses=n).signal.data) for n in (1, 9)
    )
    assert several > one + 5


def test_a_point_source_is_corrected():
    shot, truth = (od.synthetic.layered_shot(OFFSET, free_surface=s, point_source=True) for s in (True, False))
    plain, corrected = (
        snr(truth.data, od.water_layer_demultiple(shot, water_depth=200, point_source=option).signal.data)
        for option in (False, True)
    )
    assert corrected > plain + 1


def test_uneven_shuffled_offsets_and_a_recording_delay():
    rng = np.random.default_rng(0)
    gather, primaries = flat_shot(rng.permutation(-OFFSET + rng.uniform(-5, 5, OFFSET.size)))
    late = od.Gather(gather.data[:, 20:], dt=gather.dt, offset=gather.offset, t0=0.08)
    assert snr(primaries[:, 20:], od.water_layer_demultiple(late, water_depth=150).signal.data) > 22


@pytest.mark.parametrize(("scale", "dtype"), [(1e-12, "float32"), (1e12, "float32"), (1, "float64")])
def test_scale_and_precision_change_nothing(scale, dtype):
    gather, _ = flat_shot()
    result = od.water_layer_demultiple(gather.with_data((scale * gather.data).astype(dtype)), water_depth=150)
    assert result.signal.dtype == dtype
    assert snr(od.water_layer_demultiple(gather, water_depth=150).signal.data, result.signal.data / scale) > 60


def test_nothing_is_subtracted_above_the_start_time():
    gather, _ = flat_shot()
    noise = od.water_layer_demultiple(gather, water_depth=150, start_time=0.5).noise.data
    assert noise.any() and not noise[:, :125].any()


@pytest.mark.filterwarnings("error")
def test_silence_stays_silent():
    for data in flat_shot()[0], od.ShotLine(np.zeros((4, 4, 30)), dt=0.004, source_x=SHOTS[:4], receiver_x=SHOTS[:4]):
        assert not od.water_layer_demultiple(data.with_data(0 * data.data)).signal.data.any()


@pytest.mark.parametrize(("offset", "message"), [(OFFSET + 250, "gap of 325 m"), (50.0 * np.arange(20), "aliasing")])
def test_poor_sampling_is_reported(offset, message):
    with pytest.warns(od.QualityWarning, match=message):
        od.predict_water_layer_multiples(flat_shot(offset)[0], water_depth=150)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"water_depth": -120}, "above the surface"),
        ({"water_depth": 2000}, "beyond the record"),
        ({"water_depth": ([5e5, 6e5], [100, 120])}, "line's coordinates"),
        ({"water_velocity": 1.5}, "km/s"),
        ({"method": "two-term"}, "method"),
        ({"length": 40}, "seconds"),
        ({"window_length": 500}, "window_length"),
        ({"floor_length": 80}, "milliseconds"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        quality(**options)


def test_a_gather_needs_one_depth_and_a_few_traces():
    gather, _ = flat_shot()
    with pytest.raises(ValueError, match="one number"):
        od.water_layer_demultiple(gather, water_depth=SLOPE)
    with pytest.raises(od.TooFewTraces):
        od.water_layer_demultiple(gather.select([0, 1]), water_depth=150)


def test_a_depth_in_kilometres_is_refused():
    with pytest.raises(ValueError, match="give it in m"):
        od.water_layer_demultiple(flat_shot()[0], water_depth=0.15)


@pytest.mark.parametrize("memory", ["8G", "40M"], ids=["whole", "in blocks"])
def test_the_operator_gives_the_multiples_of_a_known_floor(monkeypatch, memory):
    monkeypatch.setenv("OPDEMULT_MEMORY", memory)
    line, primaries = streamer()
    multiples = od.operators.WaterLayerMultiples(line, water_depth=SLOPE, reflectivity=0.4) @ line
    assert snr((line.data - primaries)[COVERED], multiples[COVERED]) > 20


def test_deghosted_data_need_the_other_obliquity():
    floor, x = (150, 10, 0.4), 12.5 * np.arange(56)
    truth = od.synthetic.dipping_floor_line(
        x, x, floor=floor, reflectors=[], n_samples=100, dt=0.008, peak=15, ghosts=False
    )
    line, depth = truth.signal + truth.noise, ([-700, 1400], 150 + np.tan(np.radians(10)) * np.array([-700, 1400]))
    right, wrong = (
        snr(truth.noise.data[20:36, 20:36], (trip @ line)[20:36, 20:36])
        for ghosts in (False, True)
        for trip in [od.operators.WaterLayerMultiples(line, water_depth=depth, reflectivity=0.4, ghosts=ghosts)]
    )
    assert right > max(wrong + 2, 20)


def test_the_noise_operator_makes_the_noise_and_has_an_adjoint():
    options = {"form": "cmp", "shots_per_fit": 8, "window_length": 0.5, "start_time": 0.3, "point_source": True}
    result = od.water_layer_demultiple(streamer()[0][:16, :12], water_depth=SLOPE, **options)
    op, other = result.noise_operator, np.random.default_rng(0).standard_normal(result.noise.shape, "float32")
    assert result.model.shape[:4] == (2, 5, 2, 9)
    assert snr(result.noise.data, op @ result.model) > 100
    assert np.vdot(op.H @ other, result.model) == pytest.approx(np.vdot(other, result.noise.data), rel=1e-3)


def test_a_file_gives_the_answer_in_memory(tmp_path, monkeypatch):
    shots = 25.0 * np.arange(90)
    earth = {"floor": (90, 1, 0.4), "reflectors": [], "n_samples": 64, "dt": 0.008, "peak": 15}
    truth = od.synthetic.dipping_floor_line(shots, shots[:, None] - 25.0 * np.arange(8, 0, -1), **earth)
    od.io.write(tmp_path / "in.su", truth.signal + truth.noise)
    method = partial(od.water_layer_demultiple, shots_per_fit=45)
    od.process_line(tmp_path / "in.su", tmp_path / "out.su", method, workers=1)
    in_memory = method(od.io.read_line(tmp_path / "in.su")).signal.data
    assert snr(in_memory, od.io.read_line(tmp_path / "out.su").data) > 100
    assert snr(truth.signal.data, in_memory) > snr(truth.signal.data, truth.signal.data + truth.noise.data) + 10


@pytest.mark.parametrize("fault", ["spike", "offset"])
def test_one_wild_value_spoils_no_other_trace(fault):
    gather, primaries = flat_shot()
    data, offset = gather.data.copy(), gather.offset.copy()
    if fault == "spike":
        data[30, 100] = 1e4 * np.abs(data).max()
    else:
        offset[30] = 2e6
    with pytest.warns(od.QualityWarning, match="noisy: trace 31" if fault == "spike" else fault):
        signal = od.water_layer_demultiple(od.Gather(data, dt=gather.dt, offset=offset), water_depth=150).signal.data
    clean, others = od.water_layer_demultiple(gather, water_depth=150).signal.data, np.arange(70) != 30
    assert snr(primaries[others], signal[others]) > snr(primaries[others], clean[others]) - 1
    assert signal[30, 100] == pytest.approx(data[30, 100], rel=1e-4)


def test_terms_that_explain_nothing_remove_nothing():
    gather, primaries = flat_shot()
    with pytest.warns(od.QualityWarning, match="nothing is removed"):
        assert not od.water_layer_demultiple(gather.with_data(primaries), water_depth=150).noise.data.any()


def test_too_large_a_grid_is_refused(monkeypatch):
    monkeypatch.setenv("OPDEMULT_MEMORY", "5M")
    with pytest.raises(ValueError, match=r"MiB of memory.*wider grid"):
        quality()


@cache
def crowded():
    offset = 100 + 25.0 * np.arange(20)
    return od.synthetic.crowded_gather(offset, water_depth=90, n_samples=250, band=(8, 60), seed=1)[:2]


def gained_snr(truth, signal):
    return snr(*((samples * truth.time**2)[..., :12, 90:-15] for samples in (truth.data, signal)))


def test_a_crowded_shallow_line_gets_a_grid_that_does_not_alias():
    (shot, primaries), x = crowded(), 25.0 * np.arange(36)
    line = od.ShotLine(np.tile(shot.data, (36, 1, 1)), dt=shot.dt, source_x=x, receiver_x=x[:, None] - shot.offset)
    method = partial(od.water_layer_demultiple, line, point_source=True)
    with pytest.warns(od.QualityWarning, match="aliasing"):
        coarse = gained_snr(primaries, method(grid=25).signal.data[24])
    assert gained_snr(primaries, method().signal.data[24]) > max(coarse + 1, gained_snr(primaries, shot.data) + 8)


@pytest.mark.filterwarnings("ignore:spatial aliasing")
def test_crowded_primaries_are_not_taken_for_multiples():
    """So many reflections let the filters explain a few percent of any gather."""
    method = partial(od.water_layer_demultiple, crowded()[1], water_depth=90, point_source=True)
    with pytest.warns(od.QualityWarning, match="not significant"):
        assert not method().noise.data.any()


def test_the_callers_solver_fits_the_filters():
    gather, primaries = flat_shot()
    method = partial(od.water_layer_demultiple, gather, sea=SEA, water_depth=150, n_slownesses=1)
    theirs = method(norm="l2", solver=partial(od.solvers.least_squares, iterations=60)).signal.data
    assert snr(method(norm="l2").signal.data, theirs) > 28
    assert 20 < snr(primaries, theirs) < snr(primaries, method().signal.data) - 1


@pytest.mark.parametrize("lag", [np.arange(3, 16), np.r_[-9:-2, 3:14]], ids=["pushed", "split"])
def test_a_block_needs_only_its_overlap_and_shrinks_to_the_memory(monkeypatch, lag):
    monkeypatch.setenv("OPDEMULT_MEMORY", "6M")
    x = 25.0 * np.arange(130)
    line = od.synthetic.layered_line(
        x, x[:, None] + 25.0 * lag, thickness=(90, 200, 300), n_samples=50, dt=0.008, peak=10
    )
    line = line * np.random.default_rng(0).uniform(0.9, 1.1, (130, 1, 1)).astype("f4")
    method = partial(od.water_layer_demultiple, sea=SEA, water_depth=90, n_slownesses=1)
    whole = method(line)
    assert len(whole.model) > 2
    assert snr(whole.noise.data, line.data - method(od.Shots(line)).read().data) > 100


@pytest.mark.parametrize("method", [od.water_layer_demultiple, od.predict_water_layer_multiples, od.remove_direct_wave])
def test_a_complete_sea_is_not_measured_again(method, monkeypatch):
    trial = [] if method is od.remove_direct_wave else ["trial.trial_primaries"]  # Its bubble needs a trial.
    for estimator in "sea_floor.reflection_period", *trial:
        monkeypatch.setattr(f"opdemult.estimates.{estimator}", lambda *_, **__: pytest.fail("it was measured"))
    method(flat_shot()[0], sea=od.Sea.of(SEA, water_depth=150))
    with pytest.raises(pytest.fail.Exception):
        method(flat_shot()[0], water_depth=150)


def test_a_late_gun_and_a_gain_are_allowed_for():
    gather, _ = flat_shot()
    method, gain = partial(od.water_layer_demultiple, sea=SEA, water_depth=150), np.float32(gather.time)
    plain = method(gather).noise.data
    assert snr(plain, method(gather.with_t0(0.1), time_zero=0.1).noise.data) > 60
    assert snr(gain * plain, method(gain * gather, gain_power=1).noise.data) > 30
