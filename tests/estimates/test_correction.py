from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.core.errors import quietly
from opdemult.core.spectrum import dominant_period
from opdemult.estimates.correction import is_corrected
from tests.benchmarks.random_records import random_gather
from tests.helpers import ricker

record = cache(random_gather)


def verdict(gather):
    return is_corrected(gather, dominant_period(gather.data, gather.dt))


def corrected(error, max_stretch):
    """A gather whose multiples are far stronger than its primaries."""
    given = record("shelf", 1000)
    velocity = od.Velocity(given.velocity.time, given.velocity.velocity * error)
    return od.processing.nmo_correct(given.data, velocity=velocity, max_stretch=max_stretch)


@pytest.mark.parametrize("max_stretch", [None, 0.3])
@pytest.mark.parametrize("error", [0.97, 1, 1.03])
def test_a_correction_shows_among_far_stronger_multiples(error, max_stretch):
    assert verdict(corrected(error, max_stretch)) is True


@pytest.mark.parametrize("max_stretch", [None, 0.3])
def test_it_shows_without_the_end_of_the_record(max_stretch):
    gather = corrected(1, max_stretch)
    assert verdict(od.Gather(gather.data[:, :550], dt=gather.dt, offset=gather.offset)) is True


def test_an_end_that_statics_cut_straight_is_no_correction():
    gather = record("shelf", 1000).data
    assert verdict(gather) is False
    assert (
        verdict(
            od.Gather(gather.data * (gather.time < 2.9 - gather.offset[:, None] / 7e4), dt=0.004, offset=gather.offset)
        )
        is False
    )


@pytest.mark.parametrize(("top", "dip"), [(1500, 15), (1500, 20), (2500, 12), (3500, 15)])
def test_a_shot_that_faces_up_the_dip_is_not_corrected(top, dip):
    x, time = 100 + 25.0 * np.arange(80)[:, None], 0.004 * np.arange(600)
    t0 = np.arange(0.4, 2.2, 0.2)[:, None, None]
    lag = x / (top + 500 * (t0 - 0.4))
    data = ricker(time - np.sqrt(t0**2 + lag**2 - 2 * t0 * lag * np.sin(np.radians(dip)))).sum(axis=0)
    assert verdict(od.Gather(data, dt=0.004, offset=x[:, 0], live=True)) is False


def test_a_long_record_on_a_short_spread_is_not_corrected():
    events = [od.synthetic.Event(time, velocity=1500 + 300 * time) for time in np.arange(0.5, 11, 0.13)]
    gather = od.synthetic.event_gather(events, 150 + 50.0 * np.arange(24), n_samples=1400, dt=0.008)
    assert is_corrected(gather, 0.04) is False


def test_noise_is_neither():
    noise = np.random.default_rng(0).standard_normal((48, 800))
    assert verdict(od.Gather(noise, dt=0.004, offset=100 + 25.0 * np.arange(48))) is None


def test_what_a_correction_leaves_does_not_pass_for_offsets_in_feet():
    given = record("deep", 1000)
    velocity = od.Velocity(given.velocity.time, 1.03 * given.velocity.velocity)
    flat = od.processing.nmo_correct(given.data, velocity=velocity)
    with quietly():
        result = od.demultiple(flat, radon=False)
    assert result.settings["corrected"] and (result.signal.offset == flat.offset).all()
