"""A gather in a transform's domain, with its axes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A Radon panel or a velocity spectrum: one trace for each curve, with the axes to plot it on.

    Attributes
    ----------
    data : numpy.ndarray, shape (n_curves, n_samples)
        The values.
    curves : numpy.ndarray, shape (n_curves,)
        The moveout (s), slowness (s/m) or velocity (m/s) of each curve.
    time : numpy.ndarray, shape (n_samples,)
        Intercept time in s.
    label : str
        The name and unit of `curves`.
    noise_mask : numpy.ndarray, optional
        How much of each value went to the noise, from 0 to 1, where the panel comes from a separation.

    Examples
    --------
    >>> od.Panel(np.zeros((2, 3)), np.array([0.0, 0.1]), np.array([0.0, 0.004, 0.008]), "Moveout (s)")
    Panel(2 curves x 3 samples, Moveout (s) 0 to 0.1)
    """

    data: np.ndarray
    curves: np.ndarray
    time: np.ndarray
    label: str
    noise_mask: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.data.shape != (len(self.curves), len(self.time)):
            raise ValueError(
                f"data has the shape {self.data.shape}, but the axes give {len(self.curves), len(self.time)}"
            )

    def __repr__(self) -> str:
        return (
            f"Panel({len(self.curves)} curves x {len(self.time)} samples, "
            f"{self.label} {self.curves.min():g} to {self.curves.max():g})"
        )
