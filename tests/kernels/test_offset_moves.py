import numpy as np
import pytest

from opdemult.geometry.moved_traces import moved_sums
from opdemult.kernels.offset_moves import add_moved, spaced_sinc


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(("size", "start"), [(1, 5), (37, -9), (300, 0), (300, 120)])
@pytest.mark.parametrize("roughness", [0, 0.9])
def test_any_move_is_the_plain_one(size, start, roughness, adjoint):
    rng = np.random.default_rng(size)
    move = np.repeat([-1e9, -2e4, -300, 0, 1e-3, 700, 3e4, 1e9], 5)
    source, target = rng.integers(6, size=move.size), np.tile([0, 0, 1, 2, 2], 8)
    time, slowness = start + np.arange(float(size)), 1 + roughness * np.sin(np.arange(size) / 3)
    terms = source, target, rng.standard_normal(move.size, "f4"), move, time, slowness
    traces, out = rng.standard_normal((6, size), "f4"), np.zeros((3, size), "f4")
    expected = moved_sums(traces[None].astype(float), terms, adjoint, 3)[0]
    traces.flags.writeable = False
    add_moved(traces, terms, spaced_sinc(out.dtype), adjoint, out)
    np.testing.assert_allclose(out, expected, atol=1e-4)
