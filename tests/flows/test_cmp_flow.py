from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from opdemult.core.errors import TooFewTraces, quietly
from opdemult.estimates.velocity import smooth_field
from tests.benchmarks.random_records import random_gather
from tests.helpers import ricker

pytestmark = pytest.mark.filterwarnings("error::opdemult.QualityWarning")
DEPTH, OFFSET = 250, 100 + 40.0 * np.arange(40)


@cache
def earth():
    return od.synthetic.crowded_gather(OFFSET, water_depth=DEPTH, n_samples=400)


def uneven(seed=1):
    """The gather and its primaries with errors in gain and timing, and those errors."""
    rng = np.random.default_rng(seed)
    gain, delay = 1 + 0.05 * rng.standard_normal(40), 0.001 * rng.standard_normal(40)
    response = gain[:, None] * np.exp(-2j * np.pi * np.outer(delay, np.fft.rfftfreq(800, 0.004)))
    spoilt = (np.fft.irfft(np.fft.rfft(part.data, 800) * response)[:, :400].astype("f4") for part in earth()[:2])
    return *map(earth()[0].with_data, spoilt), gain, delay


@cache
def result():
    return od.demultiple(earth()[0])


def known():
    return {"velocity": earth()[2], "water_depth": DEPTH}


def score(truth, estimate):
    """After a gain, below the first multiple and inside a stretch mute."""
    time, velocity = truth.time, earth()[2]
    weight = time**2 * (time > 4 * DEPTH / 1500) * (time < time[-1] - 0.15)
    weight = weight * (OFFSET[:, None] < 0.6 * time * velocity(time))
    return od.qc.snr(weight * truth.data, weight * np.asarray(estimate))


def test_nothing_needs_typing():
    gather, primaries, velocity = earth()
    chosen, time = result().settings, np.arange(0.4, 1.3, 0.1)
    assert score(primaries, gather) < 0 and score(primaries, result().signal) > 15
    assert chosen["water_depth"] == pytest.approx(DEPTH, abs=6)
    np.testing.assert_allclose(chosen["velocity"](time), velocity(time), rtol=0.02)
    assert not result().noise.data[gather.time < chosen["start_time"][:, None]].any()


def test_settings_can_be_given_back_or_replaced():
    gather, chosen = earth()[0], result().settings
    np.testing.assert_array_equal(od.demultiple(gather, **chosen).signal.data, result().signal.data)
    late = od.demultiple(gather, **chosen | {"start_time": 1.2})
    assert not late.noise.data[:, :300].any() and late.noise.data[:, 310:].any()


def test_prediction_and_moveout_together_lose_to_neither():
    gather, primaries, _ = earth()
    both, moveout = (od.demultiple(gather, **known(), predict=flag).signal for flag in (True, False))
    prediction = od.srme(gather, **known()).signal
    assert score(primaries, both) > max(score(primaries, moveout) + 2, score(primaries, prediction) - 0.5)


def test_srme_of_one_crowded_gather():
    gather, primaries, _ = earth()
    assert score(primaries, od.srme(gather).signal) > 15


def test_the_flow_is_the_row_that_the_manual_prints():
    gather = (edits := od.processing.edit_traces(earth()[0])).data
    sea = od.processing.estimate_sea(gather)
    surface = od.srme(gather, sea=sea)
    shared = {name: surface.settings[name] for name in ("velocity", "bubble")} | {"statics": surface.solution.statics}
    rest = od.radon_demultiple(surface.signal, sea=sea, predicted=surface.noise, max_stretch=0.6, **shared)
    assert score(result().signal, edits.restore(rest.signal)) > 60


def test_radon_alone_finds_the_velocity_and_the_statics():
    spoilt, primaries, *_ = uneven()
    alone = od.radon_demultiple(spoilt, max_stretch=0.6)
    assert alone.settings["corrected"] is False
    assert score(primaries, alone.signal) > score(primaries, od.demultiple(spoilt, predict=False).signal) - 0.5
    assert score(primaries, alone.signal) > score(primaries, od.radon_demultiple(spoilt, statics=False).signal) + 1


@pytest.mark.parametrize("options", [{}, {"moveout": (-0.1, 0.5), "cut": 0.05}])
def test_radon_keeps_the_primaries_of_a_gather_before_moveout(options):
    primaries = earth()[1]
    assert score(primaries, od.radon_demultiple(primaries, **options).signal) > 15


def test_a_corrected_gather_is_seen_to_be_so():
    flat = od.processing.nmo_correct(earth()[0], velocity=earth()[2], max_stretch=0.5)
    found, told = od.demultiple(flat), od.demultiple(flat, corrected=True)
    assert found.settings["corrected"] and not result().settings["corrected"]
    np.testing.assert_array_equal(found.signal.data, told.signal.data)


def test_a_textbook_gather_of_four_events_is_separated():
    event, offset = od.synthetic.Event, 50.0 * np.arange(1, 41)
    kept = [event(0.4, velocity=1500), event(1.0, velocity=2200, amplitude=0.3)]
    gone = [event(0.8, velocity=1500, amplitude=-0.5), event(1.2, velocity=1500, amplitude=0.25)]
    truth, gather = (od.synthetic.event_gather(each, offset, n_samples=500, dt=0.004) for each in (kept, kept + gone))
    assert od.processing.estimate_velocity(gather)(1.0) == pytest.approx(2200, rel=0.02)
    inside = offset[:, None] < 1500 * truth.time * 0.7
    assert od.qc.snr(inside * truth.data, inside * od.demultiple(gather).signal.data) > 15


def test_the_primaries_of_a_shot_over_dip_stay_and_its_multiples_go():
    x, time = 100 + 25.0 * np.arange(60), 0.004 * np.arange(450)

    def event(t0, speed, sine=0.0):
        return ricker(time - np.sqrt(t0**2 + (x / speed) ** 2 + 2 * t0 * x * sine / speed)[:, None])

    kept = 2 * event(0.4, 1500) + event(0.65, 1650) + event(1.0, 1850) + event(1.5, 2100) + event(1.3, 2000, 0.12)
    headers = {"sx": np.zeros(60, int), "gx": x.astype(int)}
    shot = od.Gather(kept - event(0.8, 1500), dt=0.004, offset=x, headers=headers, live=True)
    given, inside = {"velocity": od.Velocity([0.4, 1.5], [1500, 2100]), "water_depth": 300}, x[:, None] < 1100 * time
    found, ignored = (od.radon_demultiple(shot, **given, dips=dips).signal.data for dips in (None, False))
    assert od.qc.snr(inside * kept, inside * found) > max(od.qc.snr(inside * kept, inside * ignored) + 3, 14)


def test_no_band_gains_energy(shared):
    gather = od.io.read(shared / "field" / "ozdata.16", offset=1408 - 25.0 * np.arange(48))

    def bands(traces):
        power = np.square(np.abs(np.fft.rfft(traces.data * np.hanning(traces.n_samples)))).sum(axis=0)
        return np.add.reduceat(power, np.arange(0, power.size, 25))

    with pytest.warns(od.QualityWarning, match="dead: channel 2 "):
        assert (bands(od.demultiple(gather, predict=False).signal) < 1.3 * bands(gather)).all()


def test_errors_in_timing_and_gain_are_found():
    spoilt, _, gain, delay = uneven()
    gains, delays = od.srme(spoilt, **known()).solution.statics
    assert np.diff(delays - delay).std() < 0.1 * np.diff(delay).std()
    assert np.diff(gains / gain).std() < 0.35 * np.diff(gain).std()


@pytest.mark.parametrize("predict", [True, False])
def test_uneven_traces_cost_little_and_stay_uneven(predict):
    def run(case, **options):
        return score(case[1], od.demultiple(case[0], **known(), predict=predict, **options).signal)

    assert run(uneven()) > max(run(earth()) - 4.5, run(uneven(), statics=False) + 1)


def test_a_gather_without_multiples_comes_back():
    primaries = earth()[1]
    same = od.demultiple(primaries)
    assert score(primaries, same.signal) > 40 and same.settings["predict"] is False


def test_trace_order_sign_and_scale_do_not_matter():
    gather, order = earth()[0], np.random.default_rng(0).permutation(40)
    other = od.Gather(1e-9 * gather.data[order], dt=gather.dt, offset=-OFFSET[order])
    assert score(result().signal, 1e9 * od.demultiple(other).signal.data[np.argsort(order)]) > 30


def test_dead_traces_and_a_spike_change_little_else():
    gather, primaries, _ = earth()
    data, others = gather.data.copy(), ~np.isin(np.arange(40), (7, 8, 20))[:, None]
    data[7:9], data[20, 300] = 0, 1e6
    with pytest.warns(od.QualityWarning, match="dead: trace 8, trace 9; noisy: trace 21"):
        signal = od.demultiple(od.Gather(data, dt=gather.dt, offset=OFFSET)).signal.data
    assert not signal[7:9].any() and score(primaries, np.where(others, signal, primaries.data)) > 13
    assert np.abs(signal[20]).max() < 2 * np.abs(gather.data[20]).max()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda gather: gather[:9], "at least 12 live traces"),
        (lambda gather: gather.with_data(np.random.default_rng(0).standard_normal(gather.shape)), "no reflection"),
    ],
)
def test_a_hopeless_gather_passes_through(spoil, words):
    with pytest.warns(od.QualityWarning, match=words):
        assert not od.demultiple(spoil(earth()[0])).noise.data.any()


@pytest.mark.parametrize(("header", "words"), [("cdp", "2 CMPs.*open_gathers"), ("fldr", "2 shots.*read_line")])
def test_a_file_of_several_gathers_is_not_taken_for_one(header, words):
    one, number = earth()[0], np.repeat([1, 2], len(OFFSET))
    both = od.Gather(np.tile(one.data, (2, 1)), dt=one.dt, offset=np.tile(OFFSET, 2), headers={header: number})
    with pytest.raises(ValueError, match=words):
        od.demultiple(both)


def test_too_little_moveout_passes_through():
    gather = od.Gather(earth()[0].data[:16], dt=0.004, offset=100 + 5.0 * np.arange(16))
    with pytest.warns(od.QualityWarning, match="100 to 175 m give the multiples too little moveout"):
        assert not od.demultiple(gather, corrected=True).noise.data.any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"corrected": True, "velocity": 2000}, "corrected gather takes no velocity"),
        ({"predict": True, "water_depth": 0}, "needs a sea floor"),
        ({"water_depth": {1: 100, 9: 200}}, "cdp header"),
        ({"azimuthal": True, "velocity": 2000}, "azimuth"),
    ],
)
def test_contradictions_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        od.demultiple(earth()[0], **options)


def test_azimuth_is_followed_where_it_can_be():
    gather, primaries = od.synthetic.wide_azimuth_gather(n_traces=80, n_samples=200)
    found, ignored = (od.demultiple(gather, corrected=True, start_time=0, azimuthal=each) for each in (None, False))
    assert found.settings["azimuthal"] and not result().settings["azimuthal"]
    assert od.qc.snr(primaries, found.signal) > od.qc.snr(primaries, ignored.signal) + 6


def test_land_data_get_the_fastest_trend():
    times, speeds = np.array([0.3, 0.6, 0.9, 1.2, 1.5]), np.array([2000, 2300, 2600, 2850, 3100])
    events = [od.synthetic.Event(t, velocity=v) for t, v in zip(times, speeds)]
    events += [od.synthetic.Event(t, velocity=v, amplitude=-2) for t, v in ((1.0, 2100), (1.3, 2300))]
    gather = od.synthetic.event_gather(events, 50.0 * np.arange(1, 41), n_samples=450, dt=0.004)
    np.testing.assert_allclose(od.processing.estimate_velocity(gather)(times), speeds, rtol=0.02)


def test_a_scan_that_misses_picks_nothing():
    event = od.synthetic.event_gather([od.synthetic.Event(0.6, velocity=3000)], OFFSET, n_samples=250, dt=0.004)
    for scan, side in ((500, 2000), "faster"), ((4000, 6000), "slower"):
        with pytest.raises(TooFewTraces, match=side):
            od.processing.pick_velocity(od.processing.semblance(event, velocity=scan))
    with pytest.raises(ValueError, match="scan fewer velocities"):
        od.processing.semblance(event, velocity=np.linspace(1400, 3500, 30_000_000))


def test_smoothing_keeps_a_trend_and_drops_a_stray_function():
    speeds = {cdp: 2000 + 10.0 * cdp for cdp in range(0, 70, 10)}
    field = smooth_field({cdp: od.Velocity([1.0], [speed]) for cdp, speed in (speeds | {30: 1500}).items()})
    np.testing.assert_allclose([field.at(cdp)(1.0) for cdp in speeds], list(speeds.values()), rtol=0.005)


def test_the_moveout_range_holds_the_first_multiple_of_deep_water():
    velocity, offset = od.Velocity([1.5, 3, 4], [1500, 1800, 2100]), 100.0 * np.arange(1, 50)
    gather = od.synthetic.event_gather([od.synthetic.Event(3.0, velocity=1500)], offset, n_samples=1300, dt=0.004)
    landed = gather.time[np.abs(od.processing.nmo_correct(gather, velocity=velocity).data[-1]).argmax()]
    high = od.processing.estimate_moveout(gather, velocity=velocity, water_depth=1125)[1]
    assert landed - 3 < high < 1.5 * (landed - 3)


def test_the_picture_shows_gathers_panel_and_spectra():
    titles = [axes.get_title() for axes in od.plot.damage(result()).axes]
    assert titles == ["Before", "After", "Removed", "Panel and cut", "Spectrum before", "Spectrum after"]


def test_a_file_and_a_pipe_give_a_stack_without_stripes(tmp_path, monkeypatch, capsysbinary):
    """Three CMPs over one earth differ only in their traces' errors, and a fourth has too little fold."""
    parts = [earth()[0].data, uneven()[0].data, uneven(2)[0].data, earth()[0].data[:5]]
    cdp, offset = np.repeat([1, 2, 3, 4], [40, 40, 40, 5]), np.resize(OFFSET, 125)
    monkeypatch.chdir(tmp_path)
    od.io.write("in.su", od.Gather(np.concatenate(parts), dt=0.004, offset=offset, headers={"cdp": cdp}))
    assert main(["demultiple", "in.su", "out.su", "--workers=1"]) == 0
    said = capsysbinary.readouterr().err.decode()
    assert "water depth" in said and "1 too small" in said
    with open("in.su") as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        assert main(["demultiple", "-", "piped.su", "--workers=1"]) == 0
    for name in "out.su", "piped.su":
        *full, short = od.io.open_gathers(name)
        stacks = [
            od.processing.stack(od.processing.nmo_correct(each, velocity=earth()[2], max_stretch=0.3)) for each in full
        ]
        first, *others = (stack.data[0, 140:360] * stack.time[140:360] ** 2 for stack in stacks)
        assert min(od.qc.snr(first, other) for other in others) > 17
        np.testing.assert_array_equal(short.data, parts[-1])


def muted(live):
    return (od.Gather(part.data * live, dt=part.dt, offset=OFFSET) for part in earth()[:2])


def test_an_inner_mute_does_not_spoil_the_prediction():
    gather, primaries = muted((earth()[0].time < 0.9) | (OFFSET[:, None] > 300))
    order = np.random.default_rng(0).permutation(40)
    predicted = od.srme(gather[order], **known()).noise.data[np.argsort(order)]
    whole = od.srme(earth()[0], **known()).noise.data * gather.live
    assert not predicted[~gather.live].any()
    assert score(primaries, gather - predicted) > score(primaries, gather - whole) - 2


def test_a_muted_sea_floor_does_not_lose_to_moveout_alone():
    gather, primaries = muted(earth()[0].time > 0.22 + OFFSET[:, None] / 1500)
    with pytest.warns(od.QualityWarning, match="cuts into the sea floor"):
        chosen, alone = (od.demultiple(gather, **known(), predict=flag) for flag in (None, False))
        again = od.demultiple(gather, **chosen.settings)
    assert score(primaries, chosen.signal) > score(primaries, alone.signal) - 0.5
    np.testing.assert_array_equal(again.signal.data, chosen.signal.data)


def test_a_constant_velocity_leaves_room_for_slower_multiples():
    offset, time = 20.0 * np.arange(1, 41), 0.004 * np.arange(350)
    primary, multiple = (
        ricker(time - np.hypot(t0, offset / speed)[:, None]) for t0, speed in ((0.4, 1400), (0.9, 1150))
    )
    gather = od.Gather(primary + multiple, dt=0.004, offset=offset, live=True)
    assert od.qc.snr(primary, od.demultiple(gather, velocity=1400, water_depth=0).signal.data) > 15


def test_what_the_prediction_leaves_gets_no_finer_a_panel_than_the_gather():
    gather, _, velocity = od.synthetic.crowded_gather(120 + 25.0 * np.arange(40), water_depth=110, n_samples=600)
    given = {"velocity": velocity, "water_depth": 110, "statics": False}
    both, alone = (od.demultiple(gather, **given, predict=flag).panel for flag in (True, False))
    assert len(both.data) < 1.2 * len(alone.data)


@pytest.mark.parametrize(
    ("water", "seed"), [("shallow", 1004), *(("shelf", seed) for seed in (1002, 1004, 1017, 1027, 1033, 1038))]
)
def test_wide_angle_primaries_pass_neither_for_slow_multiples_nor_for_reverberations(water, seed):
    record = random_gather(water, seed).without_multiples()
    with quietly():  # With no multiples, a hidden floor has no echo to show it.
        assert record.score(od.demultiple(record.data).signal) > 28


@pytest.mark.parametrize(("far", "top"), [(600, 3500), (1000, 4500), (1500, 5500)])
def test_hard_rock_is_picked_and_not_refused_as_corrected(far, top):
    events = [od.synthetic.Event(time, velocity=top + 200 * time) for time in np.arange(0.3, 1.8, 0.17)]
    gather = od.synthetic.event_gather(events, np.linspace(25, far, 24), n_samples=500, dt=0.004)
    assert od.processing.estimate_velocity(gather, water_depth=0)(0.8) == pytest.approx(top + 160, rel=0.05)


def test_hard_rock_on_a_short_spread_is_not_taken_for_corrected():
    rng = np.random.default_rng(0)
    times, sizes = rng.uniform(0.15, 2, 30), rng.standard_normal(30)
    events = [od.synthetic.Event(time, velocity=5500, amplitude=size) for time, size in zip(times, sizes)]
    gather = od.synthetic.event_gather(events, np.linspace(25, 1000, 48), n_samples=550, dt=0.004)
    with quietly():
        result = od.demultiple(gather)
    assert not result.settings["corrected"] and od.qc.snr(gather, result.signal) > 30


def test_grazing_waves_do_not_wrap_around_a_short_spread_in_deep_water():
    record = random_gather("deep", 1002)
    with quietly():
        assert record.score(od.srme(record.data).signal) > 15
