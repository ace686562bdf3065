import numpy as np
import pytest

import opdemult as od
from opdemult.kernels.normal_equations import cholesky_solve
from opdemult.operators import MatchingFilter

RANDOM = np.random.default_rng(0)
PREDICTIONS = RANDOM.standard_normal((2, 7, 30))


def filtered(filters):
    return sum(np.array([np.convolve(trace, f, "same") for trace in p]) for p, f in zip(PREDICTIONS, filters))


def tapers(n_nodes, size):
    return [np.interp(np.arange(size), np.linspace(0, size - 1, n_nodes), node) for node in np.eye(n_nodes)]


def test_global_filters_are_convolutions():
    filters = RANDOM.standard_normal((2, 5))
    np.testing.assert_allclose(MatchingFilter(list(PREDICTIONS), n_taps=5, dtype=float) @ filters, filtered(filters))


@pytest.mark.parametrize("window", [(4, 11), (1, 30), (7, 1)])
def test_windows_blend_under_triangular_tapers(window):
    op = MatchingFilter(list(PREDICTIONS), n_taps=3, window=window, dtype=float)
    filters = RANDOM.standard_normal(op.dims)
    expected = sum(
        np.outer(across, along) * filtered(filters[row, column])
        for row, across in enumerate(tapers(op.dims[0], 7))
        for column, along in enumerate(tapers(op.dims[1], 30))
    )
    np.testing.assert_allclose(op @ filters, expected, atol=1e-12)


def test_each_window_matrix_is_that_of_a_tapered_fit():
    op = MatchingFilter(list(PREDICTIONS), n_taps=3, window=(4, 11), dtype=float)
    columns = np.array([filtered(unit.reshape(2, 3)).ravel() for unit in np.eye(6)])
    weight = RANDOM.uniform(size=(7, 30))
    expected = np.array(
        [
            columns * (weight * np.outer(across, along)).ravel() @ columns.T
            for across in tapers(op.dims[0], 7)
            for along in tapers(op.dims[1], 30)
        ]
    )
    matrices = op._window_matrices(weight)
    np.testing.assert_allclose(np.moveaxis(matrices, -1, 0), np.tril(expected), atol=1e-12)
    vectors = RANDOM.standard_normal((6, len(expected)))
    solutions = np.linalg.solve(expected, vectors.T[..., None])[..., 0].T
    cholesky_solve(matrices, vectors)
    np.testing.assert_allclose(vectors, solutions, rtol=1e-6)


@pytest.mark.parametrize("options", [{"n_taps": 4}, {"n_taps": 31}, {"n_taps": 3, "window": (8, 10)}])
def test_bad_sizes_are_refused(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        MatchingFilter(PREDICTIONS[0], **options)


@pytest.mark.parametrize(
    ("shape", "scales", "wedges"), [((9, 41), 3, 3), ((20, 70), 4, 6), ((5, 33), 2, 6), ((7, 50), 3, 12)]
)
def test_curvelets_are_a_tight_frame_at_any_size(shape, scales, wedges):
    pytest.importorskip("curvelets")
    from opdemult.operators.curvelets import CurveletSynthesis

    op = CurveletSynthesis(shape, scales=scales, wedges=wedges, dtype=float)
    od.testing.check_operator(op)
    data = RANDOM.standard_normal(shape)
    np.testing.assert_allclose(op @ (op.H @ data), data, atol=1e-4)
