"""How much of what a line has lost each model of the multiples took."""

from collections.abc import Mapping

import numpy as np

from opdemult.core.amplitude import smoothed
from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.trial import trial_fit
from opdemult.geometry.sea import Sea
from opdemult.operators.wavefield.prediction import Terms

SHOTS = 8


def shares_of_steps(before: Shots, steps: Mapping[str, Shots]) -> dict[str, float]:
    """Return what each of some steps in a row took, as a share of what all did, on a few shots."""
    lines = [line.sample(SHOTS).data for line in (before, *steps.values())]
    return dict(zip(steps, _shares(lines[0], -np.diff(lines, axis=0))))


def with_water_terms(shares: dict[str, float], trial: tuple[ShotLine, Sea, Spectrum] | None) -> dict[str, float]:
    """Return the shares with SRME's parted into its product and its terms for the water layer, by a `trial` fit."""
    if trial is None or not shares.get("SRME"):
        return shares
    fit = trial_fit(*trial, Terms(1, 2, 0))[0]
    assert fit.prediction is not None
    product = fit.prediction.filtered(fit.filters[-1] * (np.arange(len(fit.filters[-1])) == 0)[:, None])
    water = shares["SRME"] * float(np.clip(_shares(fit.data, np.array([product, fit.noise - product]))[1], 0, 1))
    return {"SRME": 0.0, "Water layer": water} | shares | {"SRME": shares["SRME"] - water}


def _shares(data: np.ndarray, parts: np.ndarray) -> list[float]:
    """Project each part on their sum, with all times alike. The shares add up to one, unless nothing was taken."""
    scale = np.abs(data).max() or 1
    power = smoothed(np.square(data / scale, dtype=float).mean(axis=(0, 1)), [data.shape[-1] / 16])
    weighted = parts.sum(axis=0) / scale / (power + 1e-6 * power.max() + 1e-300)
    taken = np.array([np.vdot(part / scale, weighted) for part in parts])
    return (taken / (taken.sum() or np.inf)).tolist()
