"""The records behind the manual's figures, and their scores."""

import numpy as np
import pytest

from opdemult.synthetic.plane_waves import PlaneWaves
from tests.benchmarks import random_records
from tests.benchmarks.random_records import DT, random_gather, random_line
from tests.helpers import snr


@pytest.fixture(scope="module")
def record():
    return random_gather("shelf", 1000)


def test_a_gather_differs_from_its_truth_only_from_the_first_multiple_on(record):
    multiples, time = np.abs(record.data.data - record.truth.data)[0], record.data.time
    first = np.hypot(2 * record.period, record.data.offset[0] / record.velocity(0))
    assert multiples[time < first - 0.08].max() < 0.01 * multiples[np.abs(time - first) < 0.05].max()


def test_an_error_of_a_tenth_scores_20_db_and_10_percent(record):
    assert record.score(record.truth * 1.1) == pytest.approx(20, abs=0.01)
    assert record.avo_errors(record.truth * 1.1) == pytest.approx([10, 10], abs=0.01)
    line = random_line("shelf", 1000, n_shots=20, n_channels=4)
    assert [line.score(line.truth * 1.1), line.stack_score(line.truth * 1.1)] == pytest.approx([20, 20], abs=0.01)
    spoiled_ends = line.truth * np.where(line.middle, 1.1, 5)[..., None]
    assert line.score(spoiled_ends) < 0
    assert [line.score(spoiled_ends, line.middle), line.stack_score(spoiled_ends)] == pytest.approx([20, 20], abs=0.01)


def test_the_direct_wave_has_the_strength_of_the_reflections_source():
    """A mirror at 100 m returns the direct wave of the receiver's two images."""
    offset, axes = np.array([100.0, 300.0]), {"n_samples": 200, "dt": DT}

    def source(f):
        return DT * (f / (f - 7j)) ** 3 * np.exp(-((f / 50) ** 6))

    waves = PlaneWaves(offset, source, **axes, lead=0.12, velocity=np.array([1500.0]), water_depth=100)
    mirrored = waves.record(np.exp(-200j * waves.vertical), tow_depths=(6, 9), point_source=True)
    above, below = (random_records._direct(offset, (6, z), 1500, source, **axes) * z for z in (191, 209))
    assert snr(mirrored, (above - below) / 9) > 60
