"""The normal modes of a water layer on a half-space."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks


@dataclass(frozen=True)
class Waveguide:
    r"""A water layer on a fluid or elastic floor, and the guided waves that it traps.

    Parameters
    ----------
    water_depth : float
        :math:`H`, in m.
    floor_velocity : float
        P velocity :math:`\alpha_2` of the floor in m/s.
    shear_velocity : float, optional
        S velocity :math:`\beta_2` of the floor in m/s. Zero is a fluid floor.
    density_ratio : float, optional
        The floor's density over the water's, :math:`\rho`.
    water_velocity : float, optional
        :math:`\alpha_1`, in m/s.

    Notes
    -----
    With :math:`r = \sqrt{v^2/\alpha_1^2 - 1}`, :math:`a = \sqrt{1 - v^2/\alpha_2^2}` and
    :math:`b = \sqrt{1 - v^2/\beta_2^2}`, the phase velocity :math:`v` of a trapped mode solves

    .. math:: \tan \frac{\omega H r}{v} = \rho \frac{r}{a} \frac{\beta_2^4}{v^4} \left(4ab - (1 + b^2)^2\right)

    on an elastic floor, where :math:`v < \beta_2`. On a fluid floor the right side is :math:`-\rho r / a`. Modes are
    numbered from 0. Elastic mode 0 has no cut-off: it runs from the floor's Rayleigh wave to the Scholte wave, which
    is slower than the water. It is the only trapped mode if :math:`\beta_2 < \alpha_1`; describe such soft sediment
    as a fluid to get the modes that leak slowly.

    References
    ----------
    Pekeris (1948), Theory of propagation of explosive sound in shallow water, Geol. Soc. Am. Memoir 27.

    Ewing, Jardetzky and Press (1957), Elastic Waves in Layered Media.

    Examples
    --------
    >>> guide = od.Waveguide(100, floor_velocity=4800, shear_velocity=3000, density_ratio=2.2)
    >>> round(guide.cutoff(mode=1), 2), guide.phase_velocity([4, 20], mode=1).round()
    (4.89, array([  nan, 1766.]))
    """

    water_depth: float
    _: KW_ONLY
    floor_velocity: float
    shear_velocity: float = 0.0
    density_ratio: float = 2.0
    water_velocity: float = 1500.0

    def __post_init__(self) -> None:
        checks.positive("water_depth", self.water_depth)
        if checks.positive("density_ratio", self.density_ratio) > 100:
            raise ValueError(f"density_ratio={self.density_ratio:g} looks like kg/m3; divide it by the water's density")
        if checks.velocity("floor_velocity", self.floor_velocity) <= checks.velocity(
            "water_velocity", self.water_velocity
        ):
            raise ValueError(
                f"floor_velocity={self.floor_velocity:g} must exceed water_velocity={self.water_velocity:g} m/s, "
                "or no wave is trapped"
            )
        limit = self.floor_velocity * 0.75**0.5
        if self.shear_velocity != 0 and checks.velocity("shear_velocity", self.shear_velocity) >= limit:
            raise ValueError(
                f"shear_velocity={self.shear_velocity:g} must be under {limit:g} m/s for a solid with "
                f"floor_velocity={self.floor_velocity:g}"
            )

    def cutoff(self, *, mode: int = 0) -> float:
        """Return the frequency in Hz below which a mode is not trapped: infinity if it never is.

        Parameters
        ----------
        mode : int, optional
            The mode's number.
        """
        checks.count("mode", mode, minimum=0)
        return max(float(self._frequency(np.array(self._fastest), mode)), 0.0)

    def phase_velocity(self, frequency: ArrayLike, *, mode: int = 0) -> np.ndarray:
        """Return a mode's phase velocity in m/s, or NaN below its cut-off, where a plotted curve then ends.

        Parameters
        ----------
        frequency : array_like
            Frequencies in Hz.
        mode : int, optional
            The mode's number.
        """
        wanted = checks.finite("frequency", checks.real("frequency", frequency)).astype(float)
        if (wanted < 0).any():
            raise ValueError(f"frequency must not be negative, but includes {wanted.min():g}")
        # Frequency is explicit in velocity and falls with it, so all the roots are bisected together.
        slow, fast = np.zeros(wanted.shape), np.full(wanted.shape, self._fastest)
        for _ in range(54):
            middle = (slow + fast) / 2
            too_slow = self._frequency(middle, mode) > wanted
            slow, fast = np.where(too_slow, middle, slow), np.where(too_slow, fast, middle)
        return np.where(wanted >= self.cutoff(mode=mode), fast, np.nan)

    def group_velocity(self, frequency: ArrayLike, *, mode: int = 0) -> np.ndarray:
        r"""Return a mode's group velocity :math:`d\omega / dk` in m/s, or NaN below its cut-off.

        Parameters
        ----------
        frequency : array_like
            Frequencies in Hz.
        mode : int, optional
            The mode's number.
        """
        step = 1e-7
        here = self.phase_velocity(frequency, mode=mode)
        above = self.phase_velocity(np.asarray(frequency, float) * (1 + step), mode=mode)
        return step / ((1 + step) / above - 1 / here)

    @property
    def _fastest(self) -> float:
        return float(self.shear_velocity or self.floor_velocity)

    def _frequency(self, velocity: np.ndarray, mode: int) -> np.ndarray:
        """Solve the period equation for frequency. It is infinite where the mode is never so slow."""
        square = (velocity / self.water_velocity) ** 2 - 1
        r = np.sqrt(np.maximum(np.abs(square), 1e-30))
        a = np.sqrt(1 - (velocity / self.floor_velocity) ** 2)
        if not self.shear_velocity:
            phase = np.where(square > 0, (mode + 1) * np.pi - np.arctan2(self.density_ratio * r, a), np.inf)
        else:
            ratio = (velocity / self.shear_velocity) ** 2
            right = self.density_ratio * r / a * (4 * a * np.sqrt(1 - ratio) - (2 - ratio) ** 2) / ratio**2
            # Below the water's velocity r is imaginary, and the tangent turns hyperbolic.
            exists = (right < 1) & (mode == 0)
            slower = np.where(exists, np.arctanh(np.where(np.abs(right) < 1, right, 0)), np.inf)
            phase = np.where(square > 0, mode * np.pi + np.arctan(right), slower)
        return phase * velocity / (2 * np.pi * self.water_depth * r)
