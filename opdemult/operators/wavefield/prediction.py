"""What a model of the multiples offers to a matcher: terms, each of which gets a filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from opdemult.operators.filters.shot_filter import ShotFilter

# A product of two wavefields, which carries the wavelet twice; one more trip through the water; a correction to either;
# a trace's own echo, which serves where the others are mistimed.
Kind: TypeAlias = Literal["product", "water", "correction", "echo"]


@dataclass(frozen=True)
class Terms:
    """How many terms of each sort a prediction has.

    `angles` counts the powers of the squared sine that weigh the product: together they absorb the ghosts. `water`
    counts those of one more trip through the water, on either side, which supplies what the near-offset gap hides of
    the floor. `zones` counts the ranges of offset in which each trace has a vertical echo of its own, for floors that
    are too rough for plane waves.

    Examples
    --------
    >>> plain = od.settings.Terms(angles=1, water=0, zones=0)
    >>> len(od.srme(od.synthetic.layered_shot(12.5 * np.arange(60)), terms=plain).solution.model)
    1
    """

    angles: int = 4
    water: int = 3
    zones: int = 5


class Prediction(Protocol):
    """The terms that one estimate of the primaries gives. The multiples are their sum after a filter each."""

    @property
    def kinds(self) -> Sequence[Kind]:
        """What each term is."""

    def terms(self, traces: np.ndarray, margin: int, count: int | None = None) -> np.ndarray:
        """Return (n_terms, n_traces, n_samples + 2 margin) for the traces with some flat indices, or `count` terms."""

    def filtered(self, filters: np.ndarray) -> np.ndarray:
        """Return the sum on all traces, for filters of the shape (n_terms, n_taps) with lag zero in the middle."""


@dataclass(frozen=True, eq=False)
class Predicted:
    """The `Prediction` of plain arrays in the data's shape."""

    arrays: Sequence[np.ndarray]
    kind: Kind = "product"

    @property
    def kinds(self) -> Sequence[Kind]:
        """What each term is."""
        return [self.kind] * len(self.arrays)

    def terms(self, traces: np.ndarray, margin: int, count: int | None = None) -> np.ndarray:
        """Return some traces of each array, between zeros."""
        chosen = [array.reshape(-1, array.shape[-1])[traces] for array in self.arrays[:count]]
        return np.pad(chosen, ((0, 0), (0, 0), (margin, margin)))

    def filtered(self, filters: np.ndarray) -> np.ndarray:
        """Filter each array, and add up."""
        parts = (ShotFilter(taps, array.shape, array.dtype).forward(array) for array, taps in zip(self.arrays, filters))
        return sum(parts, next(parts))
