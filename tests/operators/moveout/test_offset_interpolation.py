import numpy as np
import pytest

import opdemult as od
from opdemult.operators.moveout.offset_interpolation import OffsetInterpolation, random_share

OFFSET, TIME, SLOWNESS = 250 + 25.0 * np.arange(12), 0.004 * np.arange(1000), np.full(1000, 2000.0**-2)


def events(offset):
    arrival = np.hypot(np.arange(0.5, 4, 0.1)[:, None, None], offset[:, None] / 2000)
    phase = (np.pi * 25 * (TIME - arrival)) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).sum(axis=0)


def to_the_gap(**options):
    along = {"time": TIME, "slowness": SLOWNESS, "spread": 0.3 * SLOWNESS, "period": 0.04}
    return OffsetInterpolation(OFFSET, np.array([0.0, 100]), usable=np.ones(12, bool), **along, **options)


def test_hyperbolas_are_carried_to_zero_offset():
    assert od.qc.snr(events(np.array([0.0, 100]))[:, :950], (to_the_gap() @ events(OFFSET))[:, :950]) > 35


def test_measured_noise_is_not_amplified_in_the_gap():
    clean, noise = events(OFFSET), 0.1 * np.random.default_rng(0).standard_normal((12, 1000))
    share = random_share(od.Gather(clean + noise, dt=0.004, offset=OFFSET), SLOWNESS)
    assert np.median(share) == pytest.approx(noise.var() / (clean + noise)[:, 150:].var(), rel=0.4)
    assert np.median(random_share(od.Gather(clean, dt=0.004, offset=OFFSET), SLOWNESS)) < 1e-3
    late = np.s_[0, 600:950]
    assert (to_the_gap(noise=share) @ noise)[late].std() < 0.5 * (to_the_gap() @ noise)[late].std()
