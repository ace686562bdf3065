import numpy as np
import pytest

from opdemult.solvers.schur import NotPositive, eliminate, first_unknown


@pytest.mark.parametrize("size", [1, 3])
def test_it_solves_every_leading_system(size):
    rng, n = np.random.default_rng(0), 7
    taps, right = 0.2 / size * rng.standard_normal((1, n, size, size)), rng.standard_normal((1, n, size, 2))
    taps[:, 0] = 0
    convolution = sum(np.kron(np.eye(n, k=-lag), taps[0, lag]) for lag in range(n))
    matrix = 1.01 * np.eye(n * size) - convolution @ convolution.T
    steps = [(column.copy(), unknown) for column, unknown in eliminate(taps, right.copy(), damping=0.01)]
    for stop in range(1, n + 1):
        exact = np.linalg.solve(matrix[: stop * size, : stop * size], right[0, :stop].reshape(-1, 2))
        found = np.concatenate([first_unknown(steps[start:stop])[0] for start in range(stop)])
        np.testing.assert_allclose(found, exact, atol=1e-10)


def test_it_stops_where_the_convolution_amplifies():
    taps = np.array([0, 0.5, 0, 0.9, 0]).reshape(1, 5, 1, 1)
    with pytest.raises(NotPositive) as error:
        list(eliminate(taps, taps.copy(), damping=0))
    assert error.value.step == 3
