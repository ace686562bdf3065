import numpy as np
import pytest

import opdemult as od
from opdemult.synthetic.folded_layers import folded_shots
from tests.helpers import snr

ONE_FLOOR = {"velocity": np.array([1500.0]), "reflectivity": np.array([0.4]), "peak": 15, "n_samples": 120, "dt": 0.008}


def test_a_flat_floor_agrees_with_the_reflectivity_method():
    offset = -50 - 25.0 * np.arange(12)
    records = folded_shots(np.zeros(1), offset, times=lambda x, _: 0.24 + 0 * x[None], tow_depth=6, **ONE_FLOOR)[:, 0]
    earth = {"thickness": [180], "velocity": [1500, 1500], "density": [600, 1400], "tow_depth": 6}
    expected = np.array(
        [
            od.synthetic.layered_shot(offset, free_surface=flag, peak=15, n_samples=120, dt=0.008, **earth).data
            for flag in (True, False)
        ]
    )
    assert snr(expected, records * expected.max() / records.max()) > 35


def test_a_fold_moves_the_floor_and_its_multiple_twice_as_far():
    def times(x, length):
        return 0.24 + 0.024 * np.cos(2 * np.pi * x[None] / length)

    trace = folded_shots(np.zeros(1), np.zeros(1), times=times, tow_depth=0, **ONE_FLOOR)[0, 0, 0]
    assert 0.008 * trace.argmax() == pytest.approx(0.264, abs=0.009)
    assert 0.008 * (50 + trace[50:].argmin()) == pytest.approx(0.528, abs=0.009)


def test_under_shallow_water_nothing_wraps_around_to_the_end_of_the_record():
    offset = -100 - 50.0 * np.arange(12)
    primaries = folded_shots(np.zeros(1), offset, times=lambda x, _: 0.06 + 0 * x[None], tow_depth=6, **ONE_FLOOR)[1, 0]
    assert np.abs(primaries[:, 85:105]).max() < 1e-3 * np.abs(primaries).max()
