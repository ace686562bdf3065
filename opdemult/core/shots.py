"""A line that is worked on a part at a time, so that one method serves a line in memory and a line in a file."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.errors import each_kind_once
from opdemult.core.line import LineTable, ShotLine, places_by_key
from opdemult.core.parts import GatherPart, Overlap, Part, block_size, shot_blocks
from opdemult.core.progress import progress_bar
from opdemult.core.traces import Traces


class Shots(LineTable):
    """A line of shots that is read and written a part at a time.

    A method of several passes is a function of one. `process_line` hands that function a line in a file, whose passes
    run on all cores or a cluster and keep their results on disk. Both kinds are cut into the same parts, so they give
    the same answer.

    Parameters
    ----------
    line : ShotLine
        A line in memory.
    progress : bool, optional
        Show a bar for each pass.

    Attributes
    ----------
    source_x, receiver_x, offset, midpoint, shape, dtype, dt, t0, n_samples, time, headers, origin
        As in `ShotLine`.
    block : int or None
        The size of block that the user asked `process_line` for. A method that chooses its own should heed it.

    Examples
    --------
    >>> x = 25.0 * np.arange(9)
    >>> shots = od.Shots(od.ShotLine(np.ones((9, 9, 50)), dt=0.004, source_x=x, receiver_x=x))
    >>> total = sum(shots.collect(lambda block: block.data.sum(), block=4))
    >>> round(float(shots.map(lambda block: block / total).read().data.sum()), 6)
    1.0
    """

    block: int | None = None
    dtype: np.dtype
    _n_samples: int

    def __init__(self, line: ShotLine, *, progress: bool = False) -> None:
        self._describe(checks.instance("line", line, ShotLine), line.source_x, line.receiver_x, line.headers)
        self._data, self._live, self._progress = line.data, line.live, progress

    def _describe(self, like: Traces, source_x: np.ndarray, receiver_x: np.ndarray, headers: Any) -> None:
        self.source_x, self.receiver_x, self.headers, self.origin = source_x, receiver_x, headers, like.origin
        self.dt, self.t0, self.dtype, self._n_samples = like.dt, like.t0, like.dtype, like.n_samples
        self.is_edited = like.is_edited

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of shots, receivers and samples."""
        return len(self.source_x), self.receiver_x.shape[-1], self._n_samples

    @staticmethod
    def of(line: "ShotLine | Shots", *, progress: bool = False) -> "Shots":
        """Return `line` if it is of this kind already, and wrap it otherwise."""
        return line if isinstance(line, Shots) else Shots(line, progress=progress)

    def read(self, shots: ArrayLike | slice = slice(None)) -> ShotLine:
        """Return some shots, given as a slice or by their indices. By default all."""
        index = np.atleast_1d(np.arange(self.shape[0])[shots])  # type: ignore[index]
        in_a_row = index.size and (np.diff(index) == 1).all()  # A slice copies nothing.
        return self._select(slice(index[0], index[-1] + 1) if in_a_row else index)

    def sample(self, count: int) -> ShotLine:
        """Return so many shots from all along the line, or all if there are no more."""
        count = min(checks.count("count", count), self.shape[0])
        return self.read(np.argsort(self.source_x)[(2 * np.arange(count) + 1) * self.shape[0] // (2 * count)])

    def header(self, name: str) -> np.ndarray:
        """Return a header of every trace, of shape (n_shots, n_receivers). One that is not set is zero."""
        return self.headers[name] if name in self.headers else np.zeros(self.shape[:2], np.int64)

    def map(
        self,
        function: Callable[..., Any],
        *others: "Shots",
        overlap: Overlap = 0.0,
        block: int | None = None,
        own: bool = False,
        label: str = "",
    ) -> "Shots":
        """Apply a function to each block of neighbouring shots, and return the line of the results.

        Parameters
        ----------
        function : callable
            Takes a `ShotLine` and returns one of the same shape, or a `Separation` whose signal is kept.
        *others : Shots
            Lines with the same traces, whose blocks are further arguments.
        overlap : float or (float, float), optional
            The function also sees the shots within so many m of the block, or before and after it. Their results are
            dropped.
        block : int, optional
            The most shots in a block. By default 2.5 million samples' worth, or as many as the two overlaps hold.
        own : bool, optional
            Also pass ``own``, the slice of the block's own shots. The function may then return only those.
        label : str, optional
            The name of the pass in progress bars and messages.
        """
        return self._rewrite(function, self._beside(others), self._blocks(overlap, block, own), label)

    def collect(
        self,
        function: Callable[..., Any],
        *others: "Shots",
        overlap: Overlap = 0.0,
        block: int | None = None,
        own: bool = False,
        label: str = "",
    ) -> list[Any]:
        """Return a small value from each block, such as its share of a sum. The options are those of `map`."""
        return self._values(function, self._beside(others), self._blocks(overlap, block, own), label)

    def map_gathers(self, function: Callable[..., Any], *others: "Shots", by: str = "cdp", label: str = "") -> "Shots":
        """Apply a function to each gather of a sort, as `ShotLine.map` does, and return the line of the results."""
        lines, parts = self._gathers(others, by, None)
        return self._rewrite(function, lines, parts, label)

    def collect_gathers(
        self,
        function: Callable[..., Any],
        *others: "Shots",
        by: str = "cdp",
        only: Collection[int] | None = None,
        label: str = "",
    ) -> dict[int, Any]:
        """Return a small value for the key of each gather, or for `only` some keys.

        A gather for which the function raises `TooFewTraces`, or returns None, is left out.
        """
        lines, parts = self._gathers(others, by, only)
        values = self._values(function, lines, parts, label)
        return {part.key: value for part, value in zip(parts, values) if value is not None}

    def keys(self, by: str = "cdp") -> np.ndarray:
        """Return the number of each trace's gather in a sort of `ShotLine.gathers`."""
        return self._keys(by)

    def _beside(self, others: Sequence["Shots"]) -> list["Shots"]:
        for other in others:
            if checks.instance("each further line", other, Shots).shape != self.shape:
                raise ValueError(f"a further line has the shape {other.shape}, but the data have {self.shape}")
        return [self, *others]

    def _blocks(self, overlap: Overlap, size: int | None, own: bool) -> Sequence[Part]:
        if np.shape(overlap) not in ((), (2,)) or not np.all(np.greater_equal(overlap, 0)):
            raise ValueError(
                f"overlap must be a distance in m that is not negative, or a pair of them, not {overlap!r}"
            )
        if size is None:
            size = self.block or block_size(self.source_x, self.shape[1] * self.n_samples, overlap)
        return shot_blocks(self.source_x, checks.count("block", size), overlap, tell_own=own)

    def _gathers(
        self, others: Sequence["Shots"], by: str, only: Collection[int] | None
    ) -> tuple[list["Shots"], list[GatherPart]]:
        keys = self.keys(by)
        cdp = keys if by == "cdp" else self.keys("cdp")
        # Padding stands for traces that the file lacks.
        wanted = (self.header("trace_index") >= 0) & (True if only is None else np.isin(keys, list(only)))
        places = np.nonzero(wanted)
        groups = (
            [tuple(index[group] for index in places) for group in places_by_key(keys[places])] if wanted.any() else []
        )
        parts = [GatherPart(by, int(keys[where][0]), where) for where in groups]
        return [line.with_headers(cdp=cdp) for line in self._beside(others)], parts

    # A line in a file replaces the rest.

    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return self._data, self._live

    def _rewrite(self, function: Callable[..., Any], lines: list["Shots"], parts: Sequence[Part], label: str) -> Self:
        data, live = np.zeros(self.shape, self.dtype), np.zeros(self.shape, bool)
        with each_kind_once():
            for part in progress_bar(parts, desc=label, shown=self._progress):
                data[part.where], live[part.where] = part.traces(function, lines)
        return self._with(_data=data, _live=live)

    def _values(self, function: Callable[..., Any], lines: list["Shots"], parts: Sequence[Part], label: str) -> list:
        return [part.value(function, lines) for part in progress_bar(parts, desc=label, shown=self._progress)]

    def __repr__(self) -> str:
        return f"Shots({self.shape[0]} shots x {self.shape[1]} receivers x {self.n_samples} samples)"
