"""A gather's energy by phase velocity and frequency."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Dispersion:
    """A dispersion image with its axes, as `processing.dispersion_image` returns it.

    Attributes
    ----------
    data : numpy.ndarray, shape (n_velocities, n_frequencies)
        How well the traces line up, from 0 to 1.
    velocity : numpy.ndarray, shape (n_velocities,)
        Phase velocity in m/s.
    frequency : numpy.ndarray, shape (n_frequencies,)
        Frequency in Hz.

    Examples
    --------
    >>> od.Dispersion(np.zeros((2, 3)), np.array([1500.0, 2000.0]), np.array([10.0, 20.0, 30.0]))
    Dispersion(1500 to 2000 m/s x 10 to 30 Hz)
    """

    data: np.ndarray
    velocity: np.ndarray
    frequency: np.ndarray

    def __repr__(self) -> str:
        return (
            f"Dispersion({self.velocity[0]:g} to {self.velocity[-1]:g} m/s x "
            f"{self.frequency[0]:g} to {self.frequency[-1]:g} Hz)"
        )
