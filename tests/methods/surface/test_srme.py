from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.estimates.design_shots import DesignShots
from opdemult.geometry.aperture import Aperture
from opdemult.methods.surface import long_lines
from opdemult.operators.wavefield import line_convolution, surface
from opdemult.operators.wavefield.line_terms import LineTerms
from tests.helpers import assert_engines_agree, ricker, snr

DT, DX, PEAK = 0.008, 20.0, 14.0
EARTH = {"thickness": (210, 140), "velocity": (1500, 1600, 1900), "density": (1000, 2100, 2400)}
RECORD = {"n_samples": 130, "dt": DT, "peak": PEAK}
WAVELET = ricker(DT * np.arange(-20, 21), PEAK)
CABLE = 80 + DX * np.arange(36)
# The middle shots and the nearer channels, whose bounce points all had shots fired over them.
COVERED = np.s_[-18:-6, :20]


@cache
def shots(**options):
    return [
        od.synthetic.layered_shot(CABLE, free_surface=flag, **{**EARTH, **RECORD, **options}) for flag in (True, False)
    ]


@cache
def lines(step=1, n_nodes=64):
    x = DX * np.arange(0, n_nodes, step)
    return [
        od.synthetic.layered_line(x, x[:, None] - CABLE, free_surface=flag, **EARTH, **RECORD) for flag in (True, False)
    ]


def like(line, data, shots=slice(None), **options):
    return od.ShotLine(data, dt=DT, source_x=line.source_x[shots], receiver_x=line.receiver_x[shots], **options)


def quality(truth, result):
    return snr(truth.data[COVERED], result.data[COVERED])


@pytest.mark.parametrize("ghosts", [True, "one", False])
def test_a_gather_predicts_its_multiples_in_sign_and_size_with_no_filter(ghosts):
    shot, truth = shots(ghosts=ghosts)
    multiples = (shot.data - truth.data)[:24]

    def score(assumed):
        return snr(
            multiples, od.predict_surface_multiples(shot, primaries=truth, wavelet=WAVELET, ghosts=assumed).data[:24]
        )

    assert score(ghosts) > 22
    assert all(score(wrong) < score(ghosts) - 2 for wrong in {True, "one", False} - {ghosts})


@pytest.mark.parametrize("step", [1, 2])
def test_a_streamer_predicts_its_multiples_in_sign_and_size_with_no_filter(step):
    line, truth = lines(step)
    prediction = od.predict_surface_multiples(line, primaries=truth, wavelet=WAVELET)
    assert quality(line.with_data(line.data - truth.data), prediction) > 21


def test_without_a_wavelet_the_prediction_carries_it_twice():
    shot, truth = shots()
    raw = od.predict_surface_multiples(shot, primaries=truth).data
    expected = [DT * np.convolve(trace, WAVELET, "same") for trace in shot.data - truth.data]
    assert snr(np.array(expected)[:24, :110], raw[:24, :110]) > 22


def test_point_sources_are_corrected():
    shot, truth = shots(point_source=True)
    prediction = od.predict_surface_multiples(shot, primaries=truth, wavelet=WAVELET, point_source=True)
    assert snr((shot.data - truth.data)[:24], prediction.data[:24]) > 15
    # The filters of srme make up for a wrong spreading, so it is the prediction that must show the correction.
    plain = od.predict_surface_multiples(shot, primaries=truth, wavelet=WAVELET, point_source=False).data[:24]
    multiples = (shot.data - truth.data)[:24].astype(float)
    best_scaled = plain * np.vdot(plain, multiples) / np.vdot(plain, plain.astype(float))
    assert snr(multiples, prediction.data[:24]) > snr(multiples, best_scaled) + 10
    assert snr(truth.data, od.srme(shot, point_source=True).signal.data) > 25


@pytest.mark.parametrize("point_source", [True, False])
def test_the_spreading_of_a_line_is_measured(point_source):
    x = DX * np.arange(0, 64, 2)
    line = od.synthetic.layered_line(
        x, x[:, None] + 60 - CABLE, point_source=point_source, thickness=(125, 320, 195), **RECORD | {"n_samples": 180}
    )
    settings = od.srme(line, passes=1).settings
    assert (settings["point_source"], settings["gain_power"]) == (point_source, 0)


@pytest.mark.parametrize("step", [1, 2])
def test_srme_cleans_a_streamer(step):
    line, truth = lines(step)
    result = od.srme(line, tolerance=0.012)  # The fourth pass changes a hundredth, and the fifth may add terms.
    assert quality(truth, result.signal) > quality(truth, line) + 18
    assert result.solution.reason == "tolerance"
    assert np.allclose(result.signal.data + result.noise.data, line.data, atol=1e-6 * line.data.max())


def test_srme_cleans_a_fixed_spread():
    x = DX * np.arange(50)
    line, truth = (od.synthetic.layered_line(x, x, free_surface=flag, **EARTH, **RECORD) for flag in (True, False))
    assert snr(truth.data[12:-12, 12:-12], od.srme(line).signal.data[12:-12, 12:-12]) > 30


def test_passes_and_a_first_estimate_help():
    shot, truth = shots()
    one, many, started = (
        snr(truth.data, od.srme(shot, **options).signal.data)
        for options in ({"passes": 1}, {}, {"passes": 1, "primaries": truth})
    )
    assert min(many, started) > one + 5


def test_a_given_wavelet_needs_no_scale():
    shot, truth = shots()
    result = od.srme(shot, wavelet=od.Gather(40 * WAVELET[None], dt=DT, t0=-20 * DT))
    assert result.model.ravel() == pytest.approx([40], rel=0.05)
    assert snr(truth.data, result.signal.data) > 28


def test_a_delayed_wavelet_is_found():
    shot, truth = (od.Gather(part.data, dt=DT, offset=CABLE, t0=0.088) for part in shots())
    assert snr(truth.data, od.srme(shot).signal.data) > snr(truth.data, shot.data) + 15


@pytest.mark.parametrize("thickness", [(120, 330), (210, 140), (170, 200)])
def test_further_terms_do_not_fit_the_one_primary_of_a_sparse_record(thickness):
    earth = {**EARTH, **RECORD, "thickness": thickness}
    shot, truth = (od.synthetic.layered_shot(DX * np.arange(40), free_surface=flag, **earth) for flag in (True, False))
    assert snr(truth.data, od.srme(shot, point_source=False).signal.data) > 27


@pytest.mark.filterwarnings("ignore::opdemult.QualityWarning")
def test_a_gather_that_shows_no_floor_passes_through():
    shot = shots()[0]
    for gather in 0 * shot, od.Gather(shot.data[:, 60:62], dt=DT, offset=shot.offset):
        assert not od.srme(gather).noise.data.any()


def test_the_filter_cannot_reach_the_floor_in_shallow_water():
    earth = {**EARTH, **RECORD, "thickness": (130, 300)}
    shot, truth = (od.synthetic.layered_shot(DX * np.arange(40), free_surface=flag, **earth) for flag in (True, False))
    assert snr(truth.data, od.srme(shot).signal.data) > 30
    advance = DT * (np.flatnonzero(taps := od.srme(shot, align=False).model[0])[0] - taps.size // 2)
    assert -advance < 0.5 * 2 * 130 / 1500


def test_uneven_shots_and_channels_are_allowed_for():
    rng, frequency = np.random.default_rng(0), np.fft.rfftfreq(160, DT)
    shot = np.exp(0.05 * rng.standard_normal((64, 1, 1)) - 2j * np.pi * frequency * rng.normal(0, 1e-3, (64, 1, 1)))
    response = shot * (1 + 0.05 * rng.standard_normal((36, 1)))
    line, truth = (part.with_data(np.fft.irfft(np.fft.rfft(part.data, 160) * response)[..., :130]) for part in lines())
    result = od.srme(line)
    assert quality(truth, result.signal) > quality(truth, od.srme(line, statics=False).signal) + 3
    assert snr(result.noise.data, result.noise_operator @ result.model) > 80
    assert snr(result.signal.data[40:45], od.srme(line, at=np.s_[40:45], **result.settings).signal.data) > 60


def test_some_shots_and_blocks_get_the_answer_of_the_whole_line():
    line = lines(2)[0]
    whole = od.srme(line).signal.data
    assert snr(whole[20:23], od.srme(line, at=np.s_[20:23]).signal.data) > 90
    assert snr(whole, od.srme(od.Shots(line)).read().data) > 90


def test_a_lines_settings_go_through_a_file(tmp_path):
    line = lines(2)[0]
    result = od.srme(line, passes=3)
    od.io.write_settings(tmp_path / "run.toml", result.settings)
    assert snr(result.noise.data, od.srme(line, **od.io.read_settings(tmp_path / "run.toml")).noise.data) > 90


def test_design_shots_take_as_much_of_the_cable_as_they_may():
    x, offset = 25.0 * np.arange(600), 100 + 25.0 * np.arange(80)
    shots = od.Shots(od.ShotLine(np.zeros((600, 80, 10), "f4"), dt=DT, source_x=x, receiver_x=x[:, None] - offset))
    aperture = Aperture.of(od.processing.LineGrid.fit(x, shots.receiver_x), shots.offset, 2.0, 1500, 0.04)
    least, some, whole = (DesignShots.of(shots, aperture, 3, samples) for samples in (0, 7e4, 1e6))
    assert least.near.sum() < some.near.sum() < whole.near.sum() == 80
    assert some.read(shots).data.size <= 7e4
    assert (len(least.runs), len(whole.runs)) == (1, 3)


def test_the_gap_terms_are_the_same_on_some_traces_and_on_all():
    line = lines(2)[0][:12, :10]
    convolution = od.operators.SurfaceConvolution(line, sea=od.Sea(water_depth=210))
    prediction = LineTerms(convolution.sum, od.settings.Terms(2, 2))(line.data, line.data)
    filters, traces = np.random.default_rng(0).standard_normal((6, 5)), np.array([3, 64, 97])
    terms = prediction.terms(traces, 2)
    expected = sum(
        np.array([np.convolve(trace, taps, "valid") for trace in term]) for term, taps in zip(terms, filters)
    )
    assert snr(expected, prediction.filtered(filters).reshape(-1, line.n_samples)[traces]) > 80


@pytest.mark.parametrize("n_samples", [11, 101])
def test_a_lines_terms_and_adjoint_are_the_same_without_lanes(n_samples):
    line = lines(2)[0][:19, :9]
    line = line.with_data(np.random.default_rng(0).standard_normal(line.shape, "f4"))
    line = od.ShotLine(line.data[..., :n_samples], dt=DT, source_x=line.source_x, receiver_x=line.receiver_x)
    filters = np.random.default_rng(1).standard_normal((6, 5))

    def convolution():
        return od.operators.SurfaceConvolution(line, sea=od.Sea(water_depth=30)).sum

    def terms():
        return LineTerms(convolution(), od.settings.Terms(2, 2))(line.data, line.data).filtered(filters)

    assert_engines_agree(terms, 1e-4)
    assert_engines_agree(lambda: convolution().H @ line.data, 1e-4)


def test_the_callers_matcher_is_used_in_each_pass():
    shot, truth = shots()
    calls = []
    result = od.srme(shot, match=lambda *pair: calls.append(1) or od.adaptive_subtract(*pair, window="global"))
    assert len(calls) == result.solution.iterations > 1
    assert snr(truth.data, result.signal.data) > snr(truth.data, shot.data) + 10


@pytest.mark.parametrize("data", [shots, lambda: lines(2)])
def test_a_prediction_that_explains_nothing_is_reported(data):
    primaries = data()[1]
    with pytest.warns(od.QualityWarning, match="not significant"):
        assert not od.srme(primaries).noise.data.any()


def test_a_line_that_exceeds_the_memory_is_refused_whole_and_done_in_blocks(monkeypatch):
    x = DX * np.arange(160)
    line = od.synthetic.layered_line(x, x[:, None] - CABLE[:16], **EARTH, **RECORD)
    line *= np.random.default_rng(0).normal(1, 0.05, (160, 1, 1)).astype("f4")
    monkeypatch.setattr(long_lines, "LARGEST_DESIGN", 1)
    monkeypatch.setattr(long_lines, "DESIGN_RUNS", 1)
    options = {"passes": 3, "point_source": False}
    whole = od.srme(line, **options).signal.data
    monkeypatch.setenv("OPDEMULT_MEMORY", "8M")
    with pytest.raises(ValueError, match="use process_line"):
        od.srme(line)
    for limit in "7M", "10M":
        monkeypatch.setenv("OPDEMULT_MEMORY", limit)
        assert snr(whole, od.srme(od.Shots(line), **options).read().data) > 70
    monkeypatch.setenv("OPDEMULT_MEMORY", "2M")
    with pytest.raises(ValueError, match="with their overlap needs about"):
        od.srme(od.Shots(line), point_source=False)


def test_windows_absorb_a_drifting_source():
    line, truth = lines(2)
    strength = np.linspace(0.6, 1.4, len(line.data), dtype="f4")[:, None, None]
    line, truth = line.with_data(strength * line.data), truth.with_data(strength * truth.data)
    assert quality(truth, od.srme(line, window=(36, 1.0)).signal) > quality(truth, od.srme(line).signal) + 1


@pytest.mark.parametrize("data", [shots, lambda: lines(2)])
def test_a_recording_delay_is_honoured(data, monkeypatch):
    whole = data()[0]
    samples = whole.data[..., 12:]
    if samples.ndim == 3:
        delayed = like(whole, samples, t0=12 * DT)
    else:
        delayed = od.Gather(samples, dt=DT, offset=whole.offset, t0=12 * DT)
    monkeypatch.setattr(surface, "WRAP", 0.0)  # What wraps around depends on the record's length.
    expected, found = (
        od.predict_surface_multiples(part, grid=DX, point_source=False).data for part in (whole, delayed)
    )
    assert snr(expected[..., 12:], found) > 50


def test_nothing_is_subtracted_above_the_start_time():
    shot = shots()[0]
    noise = od.srme(shot, start_time=0.7).noise.data
    assert not noise[:, shot.time <= 0.7].any()
    assert noise.any()


def uneven_line():
    """A long line with scatter, a hole, dead traces and no two traces alike."""
    rng = np.random.default_rng(0)
    x = 2 * DX * np.delete(np.arange(70), [30, 31, 44]) + rng.normal(0, 1, 67)
    receivers = x[:, None] - CABLE[:10] + rng.normal(0, 1, (67, 10))
    data = ricker(DT * np.arange(100) - rng.uniform(0.25, 0.35, (67, 10, 1)), PEAK) * (rng.random((67, 10, 1)) > 0.1)
    return od.ShotLine(data, dt=DT, source_x=x, receiver_x=receivers)


def test_parts_of_a_line_give_the_answer_of_the_whole():
    line = uneven_line()
    whole = od.predict_surface_multiples(line, point_source=False).data
    grid = od.processing.LineGrid.fit(line.source_x, line.receiver_x)
    margin = grid.spacing * (grid.reach + grid.neighbour_reach + grid.gap // 2 + 2)
    for block in np.array_split(np.arange(67), 8):
        read = np.abs(line.source_x[:, None] - line.source_x[block]).min(axis=1) <= margin
        part = od.predict_surface_multiples(like(line, line.data[read], read), grid=grid, point_source=False)
        assert read.sum() < 50
        assert snr(whole[block], part.data[block - read.argmax()]) > 90


def test_spectra_that_do_not_fit_in_memory_change_nothing(monkeypatch):
    line = uneven_line()
    whole = od.predict_surface_multiples(line).data
    monkeypatch.setattr(line_convolution, "memory_limit", lambda: 1)
    assert snr(whole, od.predict_surface_multiples(line).data) > 200


def small_line(scale=1.0, dtype="f4"):
    line = lines(2)[0]
    return od.ShotLine(
        (scale * line.data[:10, :8, :101]).astype(dtype),
        dt=DT,
        source_x=line.source_x[:10],
        receiver_x=line.receiver_x[:10, :8],
    )


METHODS = [
    lambda line: od.srme(line, passes=2),
    lambda line: od.closed_loop_srme(line, passes=1),
]


@pytest.mark.parametrize("method", METHODS)
def test_scale_precision_and_threads_do_not_matter(method):
    scales = [1, 1e-12, 1e12]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda scale: method(small_line(scale)).signal.data, scales))
    double = method(small_line(dtype="f8")).signal.data
    assert (results[0].dtype, double.dtype) == (np.float32, np.float64)
    assert all(snr(double, result / scale) > 45 for result, scale in zip(results, scales))


@pytest.mark.parametrize("method", METHODS)
def test_zeros_and_dead_traces_stay_zero(method):
    assert not method(small_line(0)).signal.data.any()
    line = small_line()
    data = line.data.copy()
    data[4] = data[:, 2] = 0
    result = method(like(line, data))
    assert not result.noise.data[data == 0].any()
    assert result.noise.data.any()


@pytest.mark.parametrize(("depth", "gap"), [(210, 300), (230, 340), (247, 157)])
def test_no_pass_takes_a_primary_that_lies_beside_the_first_multiple(depth, gap):
    source = 20.0 * np.arange(60)
    cable = source[:, None] - gap - 20.0 * np.arange(21)
    earth = {"thickness": (depth, 320 if gap > depth else 382, 400), "n_samples": 150, "dt": 0.008, "peak": 14}
    line, truth = (od.synthetic.layered_line(source, cable, free_surface=flag, **earth) for flag in (True, False))
    covered = (cable >= 120) & (source[:, None] < source[-1] - 140)
    assert snr(truth.data[covered], od.srme(line, point_source=False).signal.data[covered]) > 17


def test_a_wide_gap_is_reported():
    shot = od.synthetic.layered_shot(200 + CABLE, **{**EARTH, **RECORD, "thickness": (90, 300)})
    with pytest.warns(od.QualityWarning, match="gap of 280 m is too wide"):
        od.predict_surface_multiples(shot)


def test_a_coarse_gather_gets_a_finer_grid():
    shot, truth = (gather.select(slice(None, None, 3)) for gather in shots())
    own = od.processing.LineGrid.fit([0, 60], shot.offset, spacing=60)
    fine, coarse = (od.srme(shot, grid=grid) for grid in (None, own))
    assert od.predict_surface_multiples(shot).dtype == np.float32
    assert snr(truth.data, fine.signal.data) > snr(truth.data, coarse.signal.data) + 3


def test_a_line_that_aliases_is_reported():
    with pytest.warns(od.QualityWarning, match="aliasing: traces 60 m apart"):
        od.srme(lines(3)[0][:, 2::3], grid=60, passes=1)


@pytest.mark.parametrize("method", [od.srme, od.water_layer_demultiple])
def test_a_record_that_ends_before_the_multiples_is_left_alone(method):
    with pytest.warns(od.QualityWarning, match="before the first multiple"):
        assert not method(shots(n_samples=56)[0]).noise.data.any()


@pytest.mark.parametrize("given", [{}, {"wavelet": 3 * WAVELET}, {"wavelet": 3 * WAVELET, "length": 0.1}])
def test_the_wavelet_is_returned_at_its_true_size(given):
    wavelet = od.srme(shots()[0], **given).solution.wavelet
    assert snr(ricker(wavelet.time, PEAK), wavelet.data[0]) > 18


def test_a_trace_on_which_the_passes_diverge_is_left_alone():
    line, truth = lines(2)
    gain = np.ones((*line.shape[:2], 1), "f4")
    gain[3, 5] = 1e3  # Near the line's start, where no filter is fitted.
    multiples = od.operators.SurfaceMultiples(line)
    wrong = od.operators.Diagonal(gain, line.shape) @ multiples
    wrong.covered = multiples.covered
    with pytest.warns(od.QualityWarning, match="diverge on some traces"):
        result = od.srme(line, operator=wrong, passes=2)
    assert result.solution.reason == "diverged"
    assert not result.noise.data[3, 5].any()
    assert quality(truth, result.signal) > quality(truth, line) + 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ghosts": "yes"}, "ghosts must be"),
        ({"water_velocity": 1.5}, "km/s"),
        ({"wavelet": [1, 2]}, "odd number"),
        ({"wavelet": [0.0]}, "all zeros"),
        ({"wavelet": od.Gather([[1.0]], dt=0.002)}, "sampled like the data"),
        ({"passes": 0}, "passes"),
        ({"length": 120}, "in seconds"),
        ({"norm": "l3"}, "norm"),
        ({"primaries": od.Gather([[1.0]], dt=DT)}, "primaries has the shape"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        od.srme(shots()[0], **options)


def test_a_stack_is_sent_to_noah():
    with pytest.raises(ValueError, match="noah_demultiple"):
        od.srme(od.Gather(np.ones((5, 50)), dt=DT))
