import numpy as np
import pytest

import opdemult as od
from tests.helpers import ricker, snr

TIME = 0.004 * np.arange(300)
FAN = (350, 1000)


def shot(position, offset=None):
    x = np.asarray(position, float)[:, None]
    signal = sum(ricker(TIME - np.hypot(t, x / 2500), 25) for t in (0.35, 0.6, 0.9))
    noise = 3 * ricker(TIME - 0.1 - np.abs(x) / 600, 14)
    return od.Gather(signal + noise, dt=0.004, offset=position if offset is None else offset), signal


SIDE = 40 + 6.25 * np.arange(60)
SPLIT = np.r_[-SIDE[::-1], SIDE]  # The gap is 12.8 spacings.


@pytest.mark.parametrize(
    ("position", "offset"),
    [
        (SIDE, None),
        (-SIDE, None),
        (SIDE, np.rint(SIDE)),
        (SPLIT, np.rint(SPLIT)),
        (SPLIT, np.abs(SPLIT)),
        (np.random.default_rng(0).permutation(SPLIT), None),
        (np.delete(SIDE, [10, 30, 31]), None),
    ],
    ids=["end-on", "negative", "rounded", "split", "unsigned", "shuffled", "missing"],
)
def test_ground_roll_goes_on_any_regular_spread(position, offset):
    gather, signal = shot(position, offset)
    assert snr(signal, od.fk_filter(gather, reject=FAN, side="outward").signal.data) > 18
    assert snr(signal, od.fk_filter(gather, reject=FAN, side="inward").signal.data) < 0


def test_predicting_the_ends_and_dead_traces_beats_the_bare_filter():
    gather, signal = shot(SIDE)
    alive = np.arange(60)[:, None] % 13 != 5
    gather = od.Gather(gather.data * alive, dt=0.004, offset=SIDE)
    bare = od.operators.FKFilter(gather.shape, dt=0.004, dx=6.25, reject=FAN) @ gather.data
    assert snr(signal * alive, od.fk_filter(gather, reject=FAN).signal.data) > snr(signal * alive, bare * alive) + 6


def test_agc_keeps_loud_traces_from_smearing():
    gather, signal = shot(SIDE)
    loud = gather.with_data(gather.data + 100 * np.eye(60)[30:37].sum(axis=0)[:, None] * np.sin(90 * TIME))
    plain, balanced = (od.fk_filter(loud, reject=FAN, agc_length=agc).signal.data[:28] for agc in (None, 1.0))
    assert snr(signal[:28], balanced) > snr(signal[:28], plain) + 20


def test_irregular_offsets_point_to_the_alternatives_and_dx_overrides():
    gather, signal = shot(SIDE, SIDE + np.random.default_rng(0).uniform(-3, 3, 60))
    with pytest.raises(ValueError, match=r"irregular.*dip_filter.*radon_interpolate"):
        od.fk_filter(gather, reject=FAN)
    with pytest.raises(ValueError, match="radon_interpolate"):
        od.fk_demultiple(gather, velocity=2000, multiple_velocity=1500)
    assert snr(signal, od.fk_filter(gather, reject=FAN, dx=6.25).signal.data) > 18


def test_the_radial_filter_takes_irregular_offsets_on_both_sides():
    gather, signal = shot(SPLIT + np.random.default_rng(0).uniform(-3, 3, 120))
    assert (
        snr(signal, od.radial_filter(gather, reject=FAN, source_time=0.1).signal.data) > snr(signal, gather.data) + 15
    )


def test_the_radial_filter_spares_reflections_that_alias_along_slow_lines():
    gather, signal = shot(25.0 * np.arange(2, 40))
    assert snr(signal, od.radial_filter(gather.with_data(signal), reject=FAN).signal.data) > 15
