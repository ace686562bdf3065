"""The parts that a pass over a line is cut into, and what one call of a pass does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from opdemult.core.errors import TooFewTraces
from opdemult.core.line import Where
from opdemult.core.separation import Separation
from opdemult.core.traces import Traces, require_same_sampling

# A block of this size takes about a second in the lightest method, which hides the cost of handing it to a worker.
BLOCK_SAMPLES = 2_500_000
Overlap = float | tuple[float, float]  # in m: on both sides, or before and after


@dataclass(frozen=True)
class ShotBlock:
    """Neighbouring shots. Those outside `own` are its overlap."""

    shots: np.ndarray
    own: slice
    tell_own: bool = False

    @property
    def label(self) -> str:
        """Its name in a message."""
        return f"shots {self.where[0].min() + 1} to {self.where[0].max() + 1}"

    @property
    def where(self) -> Where:
        """What its result replaces."""
        return (self.shots[self.own],)

    def value(self, function: Callable[..., Any], lines: Sequence[Any]) -> Any:
        """Return what a function makes of this part of some lines."""
        return self._call(function, [line.read(self.shots) for line in lines])

    def traces(self, function: Callable[..., Any], lines: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the new samples of its own shots, and which are live."""
        blocks = [line.read(self.shots) for line in lines]
        result, data, own = _kept(self._call(function, blocks)), blocks[0], self.own
        if self.tell_own and isinstance(result, Traces) and len(result) < len(data):
            data, own = data[own], slice(None)
        require_same_sampling("the function's result", result, data)
        return result.data[own], result.live[own]

    def _call(self, function: Callable[..., Any], blocks: list[Any]) -> Any:
        return function(*blocks, own=self.own) if self.tell_own else function(*blocks)


@dataclass(frozen=True)
class GatherPart:
    """The traces that share a key."""

    by: str
    key: int
    where: Where

    @property
    def label(self) -> str:
        """Its name in a message."""
        return f"{self.by} {self.key + (self.by == 'shot')}"  # Shots count from one, as in a block's label.

    def value(self, function: Callable[..., Any], lines: Sequence[Any]) -> Any:
        """Return what a function makes of this gather of some lines, or None if it is too small."""
        try:
            return function(*(line.gather(self.where) for line in lines))
        except TooFewTraces:
            return None

    def traces(self, function: Callable[..., Any], lines: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return its new samples and which are live. A gather that is too small passes through."""
        gathers = [line.gather(self.where) for line in lines]
        try:
            result = _kept(function(*gathers))
        except TooFewTraces:
            result = gathers[0]
        require_same_sampling("the function's result", result, gathers[0])
        return result.data, result.live


Part = ShotBlock | GatherPart


def block_size(source_x: np.ndarray, shot_samples: int, overlap: Overlap) -> int:
    """Return the usual number of shots in a block: enough to be worth a call, and no fewer than its overlaps hold."""
    in_overlaps = np.count_nonzero(source_x < source_x.min() + np.broadcast_to(overlap, 2).sum())
    return max(1, BLOCK_SAMPLES // shot_samples, int(in_overlaps))


def shot_blocks(source_x: np.ndarray, size: int, overlap: Overlap, *, tell_own: bool = False) -> list[ShotBlock]:
    """Cut a line into even blocks of at most so many shots, each with the shots within `overlap` m of it."""
    count = -(-source_x.size // size)
    return blocks_between(source_x, [source_x.size * block // count for block in range(count + 1)], overlap, tell_own)


def blocks_between(
    source_x: np.ndarray, edges: Sequence[int], overlap: Overlap, tell_own: bool = False
) -> list[ShotBlock]:
    """Cut a line after so many shots from its start, and give each block the shots within `overlap` m of it."""
    order = np.argsort(source_x, kind="stable")
    x, blocks, (before, after) = source_x[order], [], np.broadcast_to(overlap, 2)
    for first, end in pairwise(edges):
        start = int(np.searchsorted(x, x[first] - before - 1e-6)) if before else first
        stop = int(np.searchsorted(x, x[end - 1] + after + 1e-6, side="right")) if after else end
        blocks.append(ShotBlock(order[start:stop], slice(first - start, end - start), tell_own))
    return blocks


def _kept(result: Any) -> Any:
    return result.signal if isinstance(result, Separation) else result
