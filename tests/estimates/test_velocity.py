import numpy as np
import pytest
import scipy.ndimage

import opdemult as od
from opdemult.core.errors import TooFewTraces
from tests.helpers import ricker

OFFSET, TIME = 100 + 25.0 * np.arange(80), 0.004 * np.arange(550)


def speed(time):
    return 1500 + 500 * (time - 0.4)


def events(times, velocity=speed, dip=0.0, offset=OFFSET):
    t0 = np.reshape(times, (-1, 1, 1))
    lag, signs = offset[:, None] / velocity(t0), (-1) ** np.arange(t0.size).reshape(t0.shape)
    return (signs * ricker(TIME - np.sqrt(t0**2 + lag**2 + 2 * t0 * lag * np.sin(np.radians(dip))))).sum(axis=0)


def gather(data, offset=OFFSET, **headers):
    noise = 0.005 * np.random.default_rng(0).standard_normal(data.shape)
    return od.Gather(np.float32(data + noise), dt=0.004, offset=offset, headers=headers)


def noise(fold):
    samples = scipy.ndimage.gaussian_filter1d(np.random.default_rng(fold).standard_normal((fold, 1000)), 2, order=2)
    return od.Gather(samples, dt=0.004, offset=np.linspace(50, 3000, fold))


@pytest.mark.parametrize("fold", [12, 16, 24, 48])
def test_noise_has_no_velocity(fold):
    with pytest.raises(TooFewTraces, match="no reflection is coherent"):
        od.processing.estimate_velocity(noise(fold), water_depth=0)


@pytest.mark.parametrize("fold", [24, 120])
def test_the_plain_picker_refuses_noise(fold):
    with pytest.raises(TooFewTraces, match="nothing to pick"):
        od.processing.pick_velocity(od.processing.semblance(noise(fold), velocity=(1400, 4000)))


@pytest.mark.parametrize("depth", [0, 300])
def test_nothing_is_removed_by_a_velocity_that_no_event_shows(depth):
    with pytest.warns(od.QualityWarning, match="returned as it is: no reflection is coherent"):
        result = od.demultiple(noise(24), water_depth=depth)
    assert not result.noise.data.any() and result.settings["velocity"] is None


@pytest.mark.parametrize(("dip", "has_headers"), [(-18, True), (-10, False), (6, True), (12, False)])
def test_a_shot_over_dip_has_the_velocity_of_its_beds(dip, has_headers):
    times, headers = np.arange(0.62, 1.9, 0.21), {"sx": np.zeros(80), "gx": OFFSET} if has_headers else {}
    shot = gather(3 * events(0.38) + events(times, dip=dip), **headers)
    result = od.demultiple(shot, time_zero=0)
    picks = result.settings["velocity"]
    # The first event has too few traces inside the mute to tell a gentle dip from a velocity.
    np.testing.assert_allclose(picks(times[1:]), speed(times[1:]), rtol=0.05)
    assert od.qc.snr(shot, result.signal) > 25


@pytest.mark.parametrize("dip", [30, 35, 40])
def test_flat_beds_among_steep_ones_stay(dip):
    offset, flat = 100 + 40.0 * np.arange(60), np.array([0.62, 0.8, 1.1, 1.36, 1.7, 1.92])
    steep = events([0.97, 1.22, 1.5, 1.6, 1.82], lambda time: speed(time) / np.cos(np.radians(dip)), offset=offset)
    data = gather(3 * events(0.4, offset=offset) + events(flat, offset=offset) + steep, offset)
    result = od.demultiple(data)
    np.testing.assert_allclose(result.settings["velocity"](flat), speed(flat), rtol=0.05)
    assert od.qc.snr(data, result.signal) > 25


@pytest.mark.parametrize("dip", [0, 8])
def test_only_a_shot_that_shows_dip_keeps_straight_events(dip):
    multiples = events([0.8, 1.2, 1.6], lambda time: 1500 + 0 * time)
    shot = gather(3 * events(0.4) + events([0.65, 1.0, 1.4, 1.8], dip=dip) + multiples, sx=np.zeros(80), gx=OFFSET)
    known = {"velocity": od.Velocity([0.4, 2.4], [1500, 2500]), "water_depth": 300, "time_zero": 0, "bubble": [1]}
    assert od.radon_demultiple(shot, **known, statics=False).settings["dips"] is bool(dip)
