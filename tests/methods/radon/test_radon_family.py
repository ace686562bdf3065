from functools import partial

import numpy as np
import pytest

import opdemult as od
from opdemult import operators, processing
from opdemult.synthetic import Event, event_gather
from tests.helpers import snr

OFFSET, AXES = np.arange(0, 1201, 50.0), {"n_samples": 150, "dt": 0.008}
LATE = {"t0": 0.4, **AXES}
FLAT = [Event(0.4, amplitude=(1, 0, -0.7), peak=15), Event(0.7, moveout=0.2, peak=15)]
CURVED = [Event(0.7, velocity=2600, peak=15), Event(0.8, velocity=1600, peak=15)]
VELOCITY = np.linspace(1400.0**-2, 3200.0**-2, 41) ** -0.5


def hyperbolic(offset=OFFSET):
    return operators.HyperbolicRadon(offset, VELOCITY, **LATE)


@pytest.mark.parametrize(
    "build",
    [
        hyperbolic,
        lambda: operators.AVORadon(hyperbolic()),
        lambda: operators.NearFarRadon(hyperbolic(), split=400),
        lambda: operators.StretchedRadon(OFFSET, VELOCITY, **LATE),
        lambda: operators.FourthOrderRadon(OFFSET, VELOCITY, focus_time=0.8, heterogeneity=1.05, **LATE),
        lambda: operators.ShiftedHyperbolaRadon(OFFSET, VELOCITY, heterogeneity=1.05, **LATE),
        lambda: operators.ApexShiftedRadon(OFFSET, VELOCITY, [-600, 0], **LATE),
        lambda: operators.FosterMosherRadon(OFFSET, 1500 / 0.75 / VELOCITY**2, depth=1500, **AXES),
    ],
)
def test_every_transform_separates(build):
    gather, radon = event_gather(CURVED, OFFSET, **LATE), build()
    result = od.radon_separate(gather, radon, noise_mask=VELOCITY < 2000)
    assert snr(event_gather(CURVED[:1], OFFSET, **LATE).data, result.signal.data) > 20


def test_the_modelled_signal_drops_random_noise():
    clean, radon = event_gather(CURVED, OFFSET, **LATE), hyperbolic()
    gather = clean.with_data(clean.data + 0.1 * np.random.default_rng(0).standard_normal(clean.shape, "float32"))
    mask, truth = processing.velocity_mask(gather, radon, velocity=2200), event_gather(CURVED[:1], OFFSET, **LATE).data
    kept, modelled = (od.radon_separate(gather, radon, noise_mask=mask, subtract=s).signal for s in (True, False))
    assert snr(truth, modelled.data) > snr(truth, kept.data) + 6


def test_dead_traces_are_filled_and_recorded_ones_kept():
    full, dead = event_gather(FLAT, OFFSET, **AXES), np.isin(np.arange(25), [0, 1, 9, 10, 11])
    gather = od.Gather(full.data * ~dead[:, None], dt=0.008, offset=OFFSET, live=~dead)
    filled = od.radon_interpolate(gather, moveout=(-0.05, 0.3))
    assert snr(full.data[dead], filled.data[dead]) > 30 and filled.live.all()
    np.testing.assert_array_equal(filled.data[~dead], full.data[~dead])


@pytest.mark.parametrize(
    "options", [{"transform": hyperbolic}, {"moveout": (-0.2, 0.2), "velocity": 2000}], ids=["hyperbolas", "nmo"]
)
def test_a_raw_gather_is_refined_and_extended_to_zero_offset(options):
    finer = np.arange(0, 1201, 25.0)
    result = od.radon_interpolate(event_gather(CURVED, OFFSET[3:], **LATE), finer, **options)
    truth = event_gather(CURVED, finer, **LATE)
    assert snr(truth.data, result.data) > 28 and snr(truth.data[:6], result.data[:6]) > 22


def test_an_aliased_shot_is_interpolated_in_tau_p():
    events, finer = [Event(0.2, slowness=6e-4, peak=15), Event(0.8, slowness=-2e-4, peak=15)], np.arange(0, 1201, 25.0)
    transform = partial(operators.LinearRadon, slowness=np.linspace(-7e-4, 7e-4, 141), **AXES)
    result = od.radon_interpolate(event_gather(events, OFFSET, **AXES), finer, transform=transform, avo=False)
    assert snr(event_gather(events, finer, **AXES).data, result.data) > 30


def test_new_traces_get_mutes_and_coordinates():
    data = event_gather(FLAT, OFFSET, **AXES).data
    headers = {"cdp": 7, "sx": 5000 - OFFSET / 2, "gx": 5000 + OFFSET / 2}
    gather = od.Gather(data, dt=0.008, offset=OFFSET, headers=headers, live=np.arange(150) >= OFFSET[:, None] / 25)
    result = od.radon_interpolate(gather, [525, 1000], moveout=(-0.05, 0.3), method="least-squares")
    assert result.live.argmax(axis=1).tolist() == [21, 40] and not result.data[0, :21].any()
    np.testing.assert_allclose(result.headers["gx"], [5262.5, 5500])
    assert result.headers["cdp"].tolist() == [7, 7]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "either"),
        ({"transform": hyperbolic()}, TypeError, "function"),
        (
            {"transform": lambda x: operators.ParabolicRadon(x, [0, 0.1], reference_offset=x.max(), **AXES)},
            ValueError,
            "same",
        ),
    ],
)
def test_bad_interpolations_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        od.radon_interpolate(event_gather(FLAT, OFFSET, **AXES), [0, 100], **options)


def test_the_dip_filter_changes_its_cut_with_time():
    offset = np.sort(np.random.default_rng(0).uniform(0, 400, 30))
    early, late, roll = (Event(t, slowness=1 / v, peak=15) for t, v in ((0.2, 1500), (0.8, 1500), (0.1, 600)))
    gather = event_gather([early, late, roll], offset, **AXES)
    result = od.dip_filter(gather, reject=(500, od.Velocity([0.3, 0.7], [1000, 2500])))
    assert snr(event_gather([early], offset, **AXES).data, result.signal.data) > 20
    with pytest.raises(ValueError, match="low, high"):
        od.dip_filter(gather, reject=(1500, 500))


def test_dead_gathers_come_back_as_zeros():
    empty = od.Gather(np.zeros((25, 150), "float32"), dt=0.008, offset=OFFSET)
    assert not od.radon_interpolate(empty, [0, 75], moveout=(0, 0.2), velocity=2000).data.any()
    assert not od.dip_filter(empty, reject=(1000, 2000)).noise.data.any()
    assert not od.velocity_stack(empty, velocity=(1500, 3000)).data.any()


def test_stretch_at_the_far_offsets_leaves_no_false_event_at_the_near_ones():
    velocity, offset = od.Velocity([0.6, 1.2], [1500, 1800]), np.arange(150, 2600, 50.0)
    events = [Event(0.6, velocity=1500, peak=15), Event(0.95, velocity=1675, peak=15)]
    full = event_gather(events, offset, n_samples=250, dt=0.008)
    result = od.radon_interpolate(full.select(slice(3, None)), offset[:3], moveout=(-0.1, 0.6), velocity=velocity)
    assert snr(full.data[:3], result.data) > 15


@pytest.mark.parametrize("options", [{"transform": hyperbolic}, {"moveout": (-0.2, 0.2), "velocity": 2000}])
def test_weights_keep_a_bad_trace_out_of_the_filled_ones(options):
    full, trace = event_gather(CURVED, OFFSET, **LATE), np.arange(25)
    gather = full.with_data(full.data * np.where(trace == 9, -1, 1)[:, None].astype("float32"), live=trace != 8)
    gather = od.processing.edit_traces(gather, keep=True).data  # Editing would put the trace right by itself.
    assert snr(full.data[8], od.radon_interpolate(gather, weight=trace != 9, **options).data[8]) > 28


def test_the_dip_filter_evens_out_only_the_loudest_traces():
    offset = np.arange(20, 600, 20.0)
    signal = event_gather([Event(0.5, velocity=2200, peak=15)], offset, **AXES)
    roll = event_gather([Event(0.15, slowness=1 / 450, amplitude=3, peak=12)], offset, **AXES)
    result = od.dip_filter(signal.with_data(signal.data + roll.data), reject=(400, 1000))
    assert snr(signal.data, result.signal.data) > 25
    np.testing.assert_array_equal(result.panel.time, signal.time)


def test_the_dip_filter_does_not_take_field_ground_roll_for_random_noise(shared):
    shot = od.io.read(shared / "field" / "land_shot.su").select(slice(141, 165))
    data = shot.data[:, :300] / shot.data[:, :300].std(axis=1, keepdims=True)
    noise = od.dip_filter(od.Gather(data, dt=shot.dt, offset=shot.offset), reject=(300, 1200)).noise.data
    assert np.sum(noise**2) > 0.05 * np.sum(data**2)


OTHERS = {
    "interpolate": lambda gather: od.radon_interpolate(gather, moveout=(-0.05, 0.3), keep_recorded=False).data[:-1],
    "velocity stack": lambda gather: od.velocity_stack(gather, velocity=(1500, 9000), passes=3).data,
    "slant stack": lambda gather: processing.slant_stack(gather, slowness=(-1e-4, 4e-4)).data,
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_spike_and_a_wild_offset_count_as_missing(name):
    gather = event_gather(FLAT, OFFSET, **AXES)
    data, live = gather.data.copy(), np.ones(gather.shape, bool)
    data[3, 20], live[3, 20], live[-1] = 1e6, False, False
    expected = OTHERS[name](od.Gather(gather.data, dt=0.008, offset=np.r_[OFFSET[:-1], OFFSET[-2]], live=live))
    with (
        pytest.warns(od.QualityWarning, match="trace 3"),
        pytest.warns(od.QualityWarning, match="far beyond"),
    ):
        result = OTHERS[name](od.Gather(data, dt=0.008, offset=np.r_[OFFSET[:-1], 2**31 - 1], live=True))
    assert snr(expected, result) > 30


@pytest.mark.parametrize("name", OTHERS)
def test_what_would_not_fit_in_memory_is_refused(name, monkeypatch):
    monkeypatch.setenv("OPDEMULT_MEMORY", "20k")
    with pytest.raises(ValueError, match="of memory"):
        OTHERS[name](event_gather(FLAT, OFFSET, **AXES))


@pytest.mark.parametrize(
    "run",
    [
        lambda gather, **fit: od.radon_separate(gather, hyperbolic(), noise_mask=VELOCITY < 2000, **fit).noise,
        lambda gather, **fit: od.radon_interpolate(gather, [25, 75], transform=hyperbolic, **fit),
        lambda gather, **fit: od.velocity_stack(gather, velocity=VELOCITY, **fit),
        lambda gather, **fit: od.velocity_stack(gather, operator=operators.AVORadon(hyperbolic()), **fit),
    ],
)
def test_the_callers_solver_gets_the_options_and_makes_the_result(run):
    gather, options = event_gather(CURVED, OFFSET, **LATE), {"iterations": 3, "damping": 0.1}
    own = run(gather, solver=od.solvers.least_squares, **options)
    assert snr(run(gather, method="least-squares", **options).data, own.data) > 80
