import numpy as np
import pylops
import pytest

import opdemult as od
from tests.helpers import snr


def draw(seed, rows=400, columns=30):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, columns)), rng.standard_normal(rows)


def test_without_noise_it_is_least_squares():
    matrix, model = draw(0)[0], np.linspace(-2, 3, 30)
    assert snr(model, od.solvers.relevance(pylops.MatrixMult(matrix), matrix @ model).model) > 60


def test_it_beats_least_squares_where_a_group_is_idle():
    model, errors = np.r_[np.ones(5), np.zeros(55)], []
    for matrix, noise in (draw(seed, 200, 60) for seed in range(8)):
        data = matrix @ model + noise
        found = od.solvers.relevance(matrix, data, groups=[5, 55]).model, np.linalg.lstsq(matrix, data)[0]
        errors.append([np.sum((each - model) ** 2) for each in found])
    ours, plain = np.mean(errors, axis=0)
    assert ours < plain / 3


def test_noise_gets_no_model_even_where_it_repeats():
    repeated = [[np.repeat(part, 20, axis=0) for part in draw(seed, 60, 6)] for seed in range(20)]
    assert sum(od.solvers.relevance(*pair, block=20).model.any() for pair in repeated) <= 1
    assert sum(od.solvers.relevance(*pair).model.any() for pair in repeated) > 10


def test_weights_leave_out_bad_data():
    matrix, model = draw(0)[0], np.ones(30)
    good = np.arange(400) % 7 > 0
    assert snr(model, od.solvers.relevance(matrix, np.where(good, matrix @ model, 1e3), weight=good).model) > 60


def test_groups_must_cover_the_coefficients():
    with pytest.raises(ValueError, match="add up to the 30"):
        od.solvers.relevance(*draw(0), groups=[5, 5])


def test_one_large_block_is_no_evidence_for_the_others():
    rng = np.random.default_rng(0)
    column, data = 1e-3 * rng.standard_normal((2, 200))
    column[5:15] = data[5:15] = 1  # One event, of which each half holds a part.
    fitted = [od.solvers.relevance(column[:, None], data, block=10, min_blocks=count).model[0] for count in (0, 4)]
    assert fitted == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_unit_of_the_data_does_not_matter_in_single_precision(scale):
    matrix, model = draw(0)[0].astype("f4"), np.linspace(-2, 3, 30, dtype="f4")
    assert snr(model, od.solvers.relevance(matrix, scale * (matrix @ model)).model / scale) > 60
