import numpy as np
import pytest

import opdemult as od
from opdemult.estimates.ground_roll import ground_roll
from tests.estimates.test_velocity import OFFSET, events, gather

VELOCITY = od.Velocity([0, 2.2], [2000, 3500])
PRIMARIES = events(np.linspace(0.3, 2, 8), VELOCITY)
MULTIPLES = events([0.6, 0.9, 1.2, 1.5], lambda time: VELOCITY(0.3) + 0 * time)


def roll(size):
    """A dispersive wave that starts at 550 m/s and is faster at low frequencies."""
    f, x = np.fft.rfftfreq(4096, 0.004), OFFSET[:, None]
    spectrum = (
        (f / 11) ** 2 * np.exp(-((f / 11) ** 2) - 2j * np.pi * f * x / (550 + 330 * np.exp(-f / 10))) / np.sqrt(x)
    )
    wave = np.fft.irfft(spectrum)[:, :550]
    return size * wave / np.abs(wave[16]).max()


@pytest.mark.parametrize("size", [1, 20])
def test_ground_roll_is_neither_removed_nor_smeared(size):
    result = od.demultiple(gather(PRIMARIES + roll(size)), water_depth=0)
    assert od.qc.snr(PRIMARIES, PRIMARIES - result.noise.data) > 25


def test_multiples_beside_it_are_removed():
    result, clear = od.demultiple(gather(PRIMARIES + MULTIPLES + roll(10)), water_depth=0), OFFSET > 1500
    assert od.qc.snr(MULTIPLES[clear], result.noise.data[clear]) > 6


def test_multiples_do_not_pass_for_it():
    assert not ground_roll(gather(PRIMARIES + MULTIPLES), VELOCITY, 0.04).any()
