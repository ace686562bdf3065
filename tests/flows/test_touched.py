"""Gathers that were gained, balanced, delayed or scaled before they came, and primaries that look like multiples."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal

import opdemult as od
from opdemult.flows.line_gain import with_true_sizes
from opdemult.processing.gain import running_level
from tests.benchmarks.random_records import random_line
from tests.flows.test_cmp_flow import DEPTH, OFFSET, earth, result, score
from tests.helpers import ricker, snr

pytestmark = pytest.mark.filterwarnings("ignore:bad traces:opdemult.QualityWarning")
X, TIME = 100 + 50.0 * np.arange(48), 0.004 * np.arange(550)


def late(data, seconds):
    size = 2 * data.shape[1]
    response = np.exp(-2j * np.pi * np.outer(seconds, np.fft.rfftfreq(size, 0.004)))
    return np.fft.irfft(np.fft.rfft(data, size) * response)[:, : size // 2].astype("f4")


def events(times, velocity, sine=0.0):
    speeds = [velocity(time) for time in times]
    curves = [np.sqrt(t**2 + (X / v) ** 2 + 2 * t * X * sine / v) for t, v in zip(times, speeds)]
    return sum((-1) ** index * ricker(TIME - curve[:, None]) for index, curve in enumerate(curves))


def cleaned(data, **options):
    noise = 0.005 * np.random.default_rng(0).standard_normal(data.shape)
    return od.demultiple(od.Gather(np.float32(data + noise), dt=0.004, offset=X, **options))


def plain():
    return min(score(earth()[1], result().signal), 22)


@pytest.mark.parametrize("start", [0, 130])
def test_balanced_traces_cost_little(start):
    gather, primaries, _ = earth()
    gain = 1 / gather.data[:, start:].std(axis=1, keepdims=True)
    assert score(primaries, od.demultiple(gather * gain).signal / gain) > plain() - 4


@pytest.mark.parametrize("window", [np.s_[130:], np.s_[170:330]], ids=str)
@pytest.mark.parametrize("size", [np.std, lambda part, axis: np.abs(part).mean(axis)])
def test_traces_that_were_balanced_in_a_window_get_their_sizes_back(size, window):
    gather = earth()[0]
    edits = od.processing.edit_traces(gather / size(gather.data[:, window], axis=1)[:, None])
    assert (
        str(edits) == "balanced traces" and np.log(edits.data.data.std(axis=1) / gather.data.std(axis=1)).std() < 0.15
    )


def test_balancing_leaves_no_print_of_the_structure_on_a_line():
    line = random_line("shelf", 1002, n_shots=24, n_channels=16).data
    edits = od.processing.edit_traces(line / line.data.std(axis=-1, keepdims=True))
    error = np.log(edits.data.data.std(axis=-1) / line.data.std(axis=-1))
    error -= error.mean(axis=0)
    assert (error - error.mean(axis=1, keepdims=True)).std() < 0.06


@pytest.mark.parametrize("power", [1.5, 2])
def test_a_gain_in_time_costs_little(power):
    (gather, primaries, _), gain = earth(), np.float32(earth()[0].time + 0.004) ** power
    assert score(primaries, od.demultiple(gather * gain).signal / gain) > plain() - 1.5


def test_a_gained_line_loses_its_direct_wave_as_if_the_gain_were_given():
    line = od.synthetic.raw_line(n_shots=30, n_channels=24, n_samples=150, dt=0.008).line
    gained, options = line * np.float32(line.time + line.dt) ** 2, {"predict": "srme", "radon": False, "velocity": 1700}
    found = od.demultiple(gained, **options)
    given = od.demultiple(gained, gain_power=found.settings["gain_power"], **options)
    assert found.settings["gain_power"] >= 1.5
    assert (
        snr(
            given.steps["No direct wave"].data / (line.time + 0.1) ** 2,
            found.steps["No direct wave"].data / (line.time + 0.1) ** 2,
        )
        > 40
    )


def noisy():
    gather = earth()[0]
    return gather + np.float32(
        0.03 * gather.data[:, 300:].std() * np.random.default_rng(0).standard_normal(gather.shape)
    )


def mean(values, size, **options):
    return scipy.ndimage.uniform_filter1d(values.astype(float), size, **options)


LEVELS = {
    "RMS": lambda gather: mean(gather.data**2, 101) ** 0.5,
    "even, with zeros beyond the ends": lambda gather: mean(gather.data**2, 60, mode="constant") ** 0.5 / 1000,
    "mean magnitude": lambda gather: mean(np.abs(gather.data), 75),
    "triangle": lambda gather: running_level(gather, 0.4),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_agc_is_undone_to_within_one_factor_a_trace(kind):
    gather = noisy()
    level = LEVELS[kind](gather)
    edits = od.processing.edit_traces(gather.with_data(np.float32(gather.data / level)))
    error = np.log(edits.levels.data / level)
    assert str(edits).startswith("AGC over") and error.std(axis=1).max() < 0.01 and error.std() < 0.2


def test_agc_costs_little_and_stays():
    gather, primaries, _ = earth()
    level = np.float32(LEVELS["RMS"](gather))
    assert score(primaries, od.demultiple(gather / level).signal * level) > plain() - 2


def test_the_water_layer_method_works_without_agc():
    gather, primaries, _ = earth()
    level, method = np.float32(LEVELS["RMS"](gather)), od.water_layer_demultiple
    assert score(primaries, method(gather / level).signal * level) > score(primaries, method(gather).signal) - 2


def test_agc_is_undone_in_deep_water_where_the_floor_stands_alone():
    gather = od.synthetic.crowded_gather(OFFSET[:24], water_depth=1100, n_samples=900)[0]
    noise = 0.05 * gather.data[:, 700:].std() * np.random.default_rng(0).standard_normal(gather.shape)
    gather = gather + np.float32(noise)
    assert (
        str(od.processing.edit_traces(gather / np.float32(mean(gather.data**2, 125) ** 0.5))) == "AGC over 125 samples"
    )


def test_a_line_is_restored_under_its_agc():
    gather, source = earth()[0], 25.0 * np.arange(3)
    line = od.ShotLine(np.stack([gather.data] * 3), dt=gather.dt, source_x=source, receiver_x=source[:, None] - OFFSET)
    edits = od.processing.edit_traces(even := od.processing.agc(line))
    assert np.corrcoef(edits.data.data[2, 9], gather.data[9])[0, 1] > 0.999
    np.testing.assert_allclose(edits.restore(0.25 * edits.data).data, 0.25 * even.data, atol=1e-5)


def test_the_multiples_give_a_balanced_line_its_change_with_offset():
    gather, source = earth()[0], 25.0 * np.arange(2)
    line = od.ShotLine(np.stack([gather.data] * 2), dt=gather.dt, source_x=source, receiver_x=source[:, None] - OFFSET)
    gain = 1 / line.data.std(axis=-1, keepdims=True)
    edits = od.processing.edit_traces(od.Shots(line * gain))
    refined = with_true_sizes(edits, od.Sea(DEPTH, 1500, 0.0, True, 0.0))
    before, after = (np.log(each.levels.read().data * gain)[0, :25, 0].std() for each in (edits, refined))
    assert after < 0.7 * before


def test_agc_that_cannot_be_undone_allows_no_prediction():
    gather = noisy()
    even = gather / np.float32(scipy.ndimage.gaussian_filter1d(gather.data**2.0, 20) ** 0.5)
    for method in od.demultiple, od.srme:
        with pytest.raises(ValueError, match="have had AGC"):
            method(even)
    assert od.demultiple(even, predict=False).noise.data.any()


@pytest.mark.parametrize("band", [(5, 70), (15, 35)])
def test_agc_that_was_filtered_afterwards_allows_no_prediction(band):
    even = noisy() / np.float32(LEVELS["RMS"](noisy()))
    with pytest.raises(ValueError, match="have had AGC"):
        od.srme(od.processing.bandpass(even, band=band))


@pytest.mark.parametrize("seed", range(3))
def test_clipped_records_and_evenly_filled_models_show_no_gain(seed):
    rng, gather = np.random.default_rng(seed), earth()[0]
    top = np.quantile(np.abs(gather.data), 0.99 - 0.02 * seed)
    made = [od.synthetic.Event(time, moveout=0.2 * rng.integers(2)) for time in rng.uniform(0.3, 1.7, 40)]
    model = od.synthetic.event_gather(made, OFFSET, n_samples=450, dt=0.004)
    model = model + 0.05 * model.data.std() * rng.standard_normal(model.shape, "f4")
    for each in gather.with_data(gather.data.clip(-top, top)), model:
        assert od.processing.edit_traces(each).gain is None


@pytest.mark.parametrize("power", [1, 1.25, 1.5, 1.75, 2])
def test_a_gain_in_time_that_evens_out_a_short_spread_is_no_agc(power):
    gather = od.synthetic.crowded_gather(100 + 25.0 * np.arange(32), n_samples=400, noise=0.01)[0]
    assert od.processing.edit_traces(gather * gather.time**power).gain is None


def test_other_data_show_no_gain():
    noise = od.Gather(np.random.default_rng(0).standard_normal((48, 550)), dt=0.004, offset=X)
    model = noise.with_data(events([1.6], lambda _: 2500))
    ringing = od.synthetic.layered_shot(50 + 12.5 * np.arange(60), thickness=(150, 400, 300))
    for gather in earth()[0], od.processing.time_gain(earth()[0]), noise, model, ringing * ringing.time:
        assert od.processing.edit_traces(gather).gain is None


@pytest.mark.parametrize("times", [[0.5], [0.3, 0.7, 1.1], 0.2 * np.arange(1, 7)])
@pytest.mark.parametrize("share", [0.1, 0.3])
def test_equal_events_in_noise_have_had_no_agc(times, share):
    made = [od.synthetic.Event(time, velocity=1600 + 400 * time) for time in times]
    gather = od.synthetic.event_gather(made, OFFSET, n_samples=450, dt=0.004)
    noise = share * gather.data.std() * np.random.default_rng(0).standard_normal(gather.shape, "f4")
    assert od.processing.edit_traces(gather + noise).gain is None


@pytest.mark.parametrize("size", [0.005, 0.009])
def test_statics_cost_little_and_stay(size):
    shifts = size * np.random.default_rng(0).standard_normal(40)
    gather, primaries = (each.with_data(late(each.data, shifts)) for each in earth()[:2])
    assert score(primaries, od.demultiple(gather).signal) > plain() - 3


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_editing_finds_statics_of_a_third_of_a_period_but_for_a_tilt(seed):
    shifts = 0.01 * np.random.default_rng(seed).standard_normal(40)
    edits = od.processing.edit_traces(earth()[0].with_data(late(earth()[0].data, shifts)))
    assert scipy.signal.detrend(shifts - edits.faults["delay"]).std() < 0.0004


@pytest.mark.parametrize("decibels", [3, 6])
def test_uneven_gains_cost_little_and_stay(decibels):
    gain = 10 ** (decibels / 20 * np.random.default_rng(1).standard_normal((40, 1)))
    done = od.demultiple(earth()[0] * gain)
    assert score(earth()[1], done.signal / gain) > plain() - 3 and "uneven gain: every trace" in str(done.edits)


@pytest.mark.parametrize("burst", [[1], np.hanning(30) * np.sin(0.7 * np.arange(30))])
def test_a_burst_no_stronger_than_the_floor_spreads_to_no_other_trace(burst):
    gather, noise = earth()[0], np.zeros((40, 400), "f4")
    noise[[6, 14], 220 : 220 + len(burst)] = 0.5 * np.abs(gather.data).max() * np.array(burst)
    done, others = od.demultiple(gather + noise), ~noise.any(axis=1, keepdims=True)
    assert np.flatnonzero(done.edits["burst"]).tolist() == [6, 14]
    assert score(earth()[1] * others, done.signal * others) > plain() - 1.5


def typed_by_hand(seed):
    """Two to four primaries and nothing else, of which the first has the water's velocity."""
    rng, time = np.random.default_rng(seed), 0.004 * np.arange(600)
    offset = rng.uniform(0, 200) + np.linspace(0, rng.uniform(1500, 3000), rng.integers(30, 70))
    times = np.sort(rng.uniform(0.2, 1.2, rng.integers(2, 5)))
    speeds = 1500 + rng.uniform(400, 1200) * (times - times[0])
    waves = [ricker(time - np.hypot(t, offset[:, None] / v)) for t, v in zip(times, speeds)]
    return od.Gather(np.float32(sum((-1) ** n * wave for n, wave in enumerate(waves))), dt=0.004, offset=offset)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [3, 5, 6, 13, 22, 32])
def test_a_few_primaries_in_silence_are_neither_moved_nor_removed(seed):
    done = od.demultiple(gather := typed_by_hand(seed))
    assert done.settings["time_zero"] == done.settings["offset_shift"] == 0 and snr(gather, done.signal) > 30


def test_a_sparker_gather_is_the_same_earth():
    small = od.demultiple(od.Gather(earth()[0].data, dt=0.004 / 16, offset=OFFSET / 16))
    assert small.settings["water_depth"] == pytest.approx(DEPTH / 16, rel=0.03)
    assert score(result().signal, small.signal) > 35


@pytest.mark.parametrize("smooth", [1e-9, 2])
def test_land_data_with_statics_keep_their_primaries_and_get_no_sea(smooth):
    shifts = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal(X.size), smooth)
    data = late(events(np.linspace(0.3, 1.9, 9), lambda t: 2000 + 700 * t), 0.006 * shifts / shifts.std())
    done = cleaned(data)
    assert done.settings["water_depth"] == 0 and snr(data, data - done.noise.data) > 25


@pytest.mark.parametrize(("top", "cosine"), [(1500, 0.87), (1500, 0.8), (2300, 0.87)])
def test_flat_primaries_stay_among_dipping_ones(top, cosine):
    def velocity(time):
        return top + 520 * (time - 0.5)

    data = 3 * events([0.5], velocity) + events([0.7, 0.88, 1.15, 1.4, 1.62, 1.9], velocity)
    data += events([1.27, 1.5, 1.75], lambda time: velocity(time) / cosine)
    done = cleaned(data)
    assert done.settings["time_zero"] == 0 and snr(data, data - done.noise.data) > 25
    assert done.settings["velocity"](1.62) == pytest.approx(velocity(1.62), rel=0.02)


@pytest.mark.parametrize("sine", [0.1, 0.25])
def test_a_shot_keeps_its_dipping_primaries(sine):
    def velocity(time):
        return 1500 + 500 * (time - 0.4)

    data = 3 * events([0.4], velocity) + events([0.6, 0.95, 1.35, 1.8], velocity) + events([1.15, 1.55], velocity, sine)
    inside = (X[:, None] < 1300 * TIME) * (TIME > 0.75)
    assert snr(inside * data, inside * (data - cleaned(data, headers={"sx": 0 * X, "gx": X}).noise.data)) > 22


def test_picks_follow_salt():
    edges = np.array([0, 0.4, 0.55, 0.7, 0.9, 1.25, 1.55, 1.7, 1.9])
    speeds = np.array([1500, 1700, 1800, 1950, 4000, 2300, 2400, 2500])
    rms = od.Velocity(edges[1:], np.sqrt(np.cumsum(speeds**2 * np.diff(edges)) / edges[1:]))
    # The base of the salt is half lost in noise.
    noise = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((X.size, TIME.size)), 1.5)
    data = events(np.delete(edges, [0, 5]), rms) + 0.4 * events([1.25], rms) + 0.3 * noise
    picks = od.processing.estimate_velocity(od.Gather(data, dt=0.004, offset=X), water_depth=300, predict=False)
    np.testing.assert_allclose(picks([0.7, 1.25, 1.7]), rms([0.7, 1.25, 1.7]), rtol=0.05)


@pytest.mark.parametrize("is_given", [False, True])
def test_the_primaries_around_salt_stay(is_given):
    trips = np.array([0.2, 0.15, 0.2, 0.2, 0.25, 0.3, 0.3])
    speeds = np.array([1500, 1650, 1800, 1950, 4500, 2300, 2400])
    rms = od.Velocity(trips.cumsum(), np.sqrt(np.cumsum(speeds**2 * trips) / trips.cumsum()))
    earth = {"thickness": speeds * trips / 2, "velocity": [*speeds, 2500]}
    paths = (" ".join(f"P{k}" for k in [*range(1, n + 1), *range(n, 0, -1)]) for n in range(1, 8))
    arrivals = [od.synthetic.ray_times(path, X, **earth) for path in paths]
    # The wavelet trails its arrival, as a causal one does.
    data = sum((-1) ** n * od.synthetic.ricker(TIME - 0.03 - t[:, None], 25) for n, t in enumerate(arrivals))
    gather = od.Gather(data, dt=0.004, offset=X)
    result = od.radon_demultiple(gather, velocity=rms if is_given else None, water_depth=150, time_zero=0)
    assert result.settings["velocity"](1.03) == pytest.approx(rms(1.0), rel=0.05)
    assert snr(data, result.signal.data) > 25


def test_a_given_sea_keeps_its_ghosts_and_tow_depths():
    sea = od.Sea(DEPTH, 1500, 0.0, True, 0.0, ghosts="one", source_depth=5.0, receiver_depth=9.0)
    done = od.demultiple(earth()[0], sea=sea, velocity=earth()[2], radon=False, statics=False)
    alone = od.srme(earth()[0], sea=sea, velocity=earth()[2], statics=False)
    assert [done.settings[name] for name in ("ghosts", "source_depth", "receiver_depth")] == ["one", 5, 9]
    assert score(alone.signal, done.signal) > 60


def test_picks_along_faulted_dipping_beds_are_smooth_and_keep_them():
    source, time, dip = 25.0 * np.arange(50)[:, None], TIME[:400], np.radians(15)
    offset = 100 + 25.0 * np.arange(48)
    midpoint, data = source - offset / 2, 0.0
    for index, start in enumerate((0.4, 0.6, 0.8, 1.0, 1.2)):
        speed = 1700 + 200 * index
        vertical = start + 2 * np.sin(dip) * midpoint / speed + 0.06 * (midpoint > 300)
        data = data + (-1) ** index * ricker(time - np.hypot(vertical, offset * np.cos(dip) / speed)[..., None])
    line = od.ShotLine(np.float32(data), dt=0.004, source_x=source[:, 0], receiver_x=source - offset)
    field, cmps = od.processing.estimate_velocity(line, water_depth=0), list(line.gathers(by="cdp"))
    for cmp, x in list(zip(cmps, np.unique(midpoint)))[40:100:10]:
        vertical = 0.8 + 2 * np.sin(dip) * x / 2100 + 0.06 * (x > 300)
        assert field.at(cmp.headers["cdp"][0])(vertical) == pytest.approx(2100 / np.cos(dip), rel=0.025)
    assert snr(cmps[70], od.demultiple(cmps[70], velocity=field, water_depth=0).signal) > 30
