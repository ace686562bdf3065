"""Reflection and transmission of plane P and S waves at a flat interface."""

from typing import NamedTuple

import numpy as np

# A fluid is the limit of a solid whose shear waves are this slow, relative to its P waves.
_FLUID = 1e-6


class Medium(NamedTuple):
    """P and S velocity in m/s, and relative density."""

    velocity: float
    s_velocity: float
    density: float


AIR = Medium(340.0, 0.0, 1e-9)


def scattering(above: Medium, below: Medium, p: np.ndarray) -> np.ndarray:
    """Return a 4 x 4 matrix of displacement coefficients for each ray parameter, at positive frequencies.

    Its columns are the arriving waves: P and S from above, then P and S from below. Its rows are the leaving waves:
    P and S upward, then P and S downward. The signs are those of Aki and Richards (1980), chapter 5.
    """
    upper, lower = _boundary_values(above, p), _boundary_values(below, p)
    even = np.array([[1], [-1], [-1], [1]])  # the parity of the four values when a wave's direction is mirrored
    leaving = np.concatenate([-even * upper, lower], axis=-1)
    arriving = np.concatenate([upper, -even * lower], axis=-1)
    return np.linalg.solve(leaving, arriving)


def _boundary_values(medium: Medium, p: np.ndarray) -> np.ndarray:
    """Return the horizontal and vertical motion and the shear and normal stress of downgoing P and S waves."""
    alpha, beta, density = medium.velocity, medium.s_velocity or _FLUID * medium.velocity, medium.density
    # Beyond the critical angle the root is chosen so that the wave decays, with NumPy's sign of the transform.
    cos_p, cos_s = (np.sqrt(1 - (p * speed) ** 2 + 0j).conj() for speed in (alpha, beta))
    bend = 1 - 2 * (beta * p) ** 2
    rows = [
        [alpha * p, cos_s],
        [cos_p, -beta * p],
        [2 * density * beta**2 * p * cos_p, density * beta * bend],
        [density * alpha * bend, -2 * density * beta**2 * p * cos_s],
    ]
    return np.moveaxis(np.array(rows), -1, 0)
