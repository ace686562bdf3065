from functools import cache, partial

import numpy as np
import pylops
import pytest

import opdemult as od
from opdemult.solvers.deconvolution import right_divide
from tests.helpers import ricker, snr

X, TIME = 20.0 * np.arange(24), 0.008 * np.arange(100)


@cache
def waves():
    """A floor that dips, and each wave as a sum over the nodes in time. Only the direct one makes primaries."""

    def event(depth, strength):
        path = np.hypot(X - X[:, None], depth)[..., None]
        return np.float32(strength * ricker(TIME - path / 1500, 12) * (np.min(depth) / path) ** 2)

    depth = 120 + 0.07 * X
    direct, response = event(depth, 1), np.zeros((24, 24, 100), "f4")
    for node in range(24):
        response[node, node, 0], response[node, max(node - 1, 0) : node + 2, 14 + node // 6] = 0.4, 0.1
    down = direct + event(3 * depth, -0.2) + event(5 * depth, 0.05)
    reflect = od.operators.MultidimensionalConvolution(response, dt=0.008, dx=125)
    line = partial(od.ShotLine, dt=0.008, source_x=X, receiver_x=X, headers={"gwdep": np.tile(depth, (24, 1))})
    return line(reflect @ down), line(down), line(direct), reflect @ direct


def score(result):
    return snr(waves()[3][..., :80], result.signal.data[..., :80])


@pytest.mark.parametrize("causal", [True, False])
def test_the_primaries_are_the_reflections_of_the_direct_wave(causal):
    up, down, _, primaries = waves()
    assert snr(primaries, up.data) < 15
    assert score(od.multidimensional_demultiple(up, down, point_source=False, causal=causal)) > 30


def test_another_direct_wave_may_be_given():
    up, down, direct, _ = waves()
    result = od.multidimensional_demultiple(up, down, direct=-2 * direct, point_source=False)
    assert snr(-2 * waves()[3][..., :80], result.signal.data[..., :80]) > 30


@pytest.mark.parametrize(
    "solver", [None, partial(od.solvers.least_squares, iterations=3), partial(pylops.cgls, niter=3, tol=0)]
)
def test_a_reciprocal_response_is_symmetric(solver):
    result = od.multidimensional_demultiple(*waves()[:2], point_source=False, reciprocal=True, solver=solver)
    assert snr(result.model, result.model.swapaxes(0, 1)) > 60
    assert score(result) > 22
    assert (result.solution is None) == (solver is None)


def test_a_dead_trace_does_not_spoil_its_shot():
    live = np.ones((24, 24, 1), "f4")
    live[[5, 11, 17], [6, 11, 15]] = 0
    up, down = (od.ShotLine(w.data * live, dt=0.008, source_x=X, receiver_x=X, headers=w.headers) for w in waves()[:2])
    result = od.multidimensional_demultiple(up, down, point_source=False)
    assert snr((live * waves()[3])[..., :80], result.signal.data[..., :80]) > 28


def test_a_streamer_is_refused():
    towed = od.ShotLine(waves()[0].data, dt=0.008, source_x=X, receiver_x=X[:, None] - X)
    with pytest.raises(ValueError, match="stay in place"):
        od.multidimensional_demultiple(towed, towed)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_direct_solution_is_that_of_the_dense_problem(symmetric):
    rng = np.random.default_rng(0)
    data, kernel = rng.standard_normal((2, 1, 4, 6)) + 1j * rng.standard_normal((2, 1, 4, 6))
    units = np.eye(16).reshape(16, 4, 4)
    units = (units + units.mT) / 2 if symmetric else units
    epsilon = 0.2 * np.linalg.norm(kernel[0], 2)
    matrix = np.hstack([(units @ kernel).reshape(16, -1), epsilon * units.reshape(16, -1)]).T
    expected = np.linalg.lstsq(matrix, np.r_[data.ravel(), np.zeros(16)])[0] @ units.reshape(16, -1)
    np.testing.assert_allclose(right_divide(data, kernel, 0.2, symmetric).ravel(), expected, atol=1e-10)
