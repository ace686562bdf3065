"""A file as a sequence of gathers."""

import operator
from collections.abc import Sequence
from typing import TypeAlias, overload

import numpy as np

from opdemult.core import checks, components
from opdemult.core.gather import Gather
from opdemult.io import headers
from opdemult.io.decoding import FIRST, Numbers, Offsets, Overrides
from opdemult.io.fields import HeaderBytes
from opdemult.io.layout import Layout
from opdemult.io.pieces import Source, naming
from opdemult.io.positions import is_in_shot_order
from opdemult.io.trace_file import TraceFile

By: TypeAlias = str | Sequence[str] | int | None

MAX_SAMPLES = 50_000_000
RECORDS = {"fldr", "ep"}


class GatherKey:
    """The headers that the traces of a gather share."""

    def __init__(self, by: By, layout: Layout) -> None:
        self.run = checks.count("by", by) if isinstance(by, int) else None  # Of so many traces, whatever they hold
        self.names = (by,) if isinstance(by, str) else () if by is None or isinstance(by, int) else tuple(by)
        self.layout = layout
        for name in self.names:
            if name not in (layout.fields.names or ()):
                raise ValueError(
                    f"by={name!r} is not a trace header; use a Seismic Unix name such as 'cdp', 'fldr' (shots), "
                    "'ep', 'gx' or 'offset'"
                )

    def values(self, fields: np.ndarray) -> np.ndarray:
        """Return the key of each of some structured headers, one a row."""
        columns = [headers.decode(fields, name, self.layout) for name in self.names]
        return np.stack(columns or [np.zeros(len(fields), np.int64)], axis=1)

    def label(self, key: np.ndarray) -> str:
        """Return a gather's name for messages, such as "cdp 1010"."""
        return ", ".join(f"{name} {value:.12g}" for name, value in zip(self.names, key.tolist())) or "the whole file"

    def require_single(self, gather: Gather) -> None:
        """Refuse a gather that seems to be several, run together by a header that was never set."""
        if not self.names or gather.offset is None or any(gather.headers.get(name, [1])[0] for name in self.names):
            return
        places = gather.offset + 1j * (0 if gather.azimuth is None else gather.azimuth.round())
        if (
            1
            < (count := np.unique(places).size) * (len(components.codes(gather.headers["trid"])) or 1)
            <= gather.n_traces / 2
        ):
            raise ValueError(
                f"{gather.n_traces} traces with {self.names[0]} 0 have only {count} offsets, so they seem to be "
                "several gathers with an empty header; group them by another with by= (--by), give its place with "
                "header_bytes= (--header), or take them as one with by=None (--by all). Shots in a pipe get CMP "
                "numbers from opdemult sort"
            )

    def require_size(self, key: np.ndarray, n_traces: int, max_samples: int) -> None:
        """Refuse a gather beyond the size limit."""
        if n_traces * self.layout.n_samples > max_samples:
            raise ValueError(
                f"{self.label(key)} has {n_traces} traces of {self.layout.n_samples} samples, over the limit of "
                f"{max_samples} samples in a gather; group by another header with by= (--by), or raise "
                "max_samples= (--max-samples)"
            )


def starts_of_runs(keys: np.ndarray, previous: np.ndarray | None = None) -> np.ndarray:
    """Return the rows whose key differs from the one before."""
    return np.flatnonzero(np.append(previous is None or (keys[0] != previous).any(), (keys[1:] != keys[:-1]).any(1)))


def _is_shot_by_shot(file: TraceFile, n_runs: int) -> bool:
    return 2 * n_runs <= file.n_traces and is_in_shot_order(file.ends_of(np.arange(min(FIRST, file.n_traces)))[0])


def _times_before(rows: np.ndarray) -> np.ndarray:
    """Return how often each row has occurred above."""
    order = np.lexsort(rows.T)
    starts, counts = starts_of_runs(rows[order]), np.empty(len(rows), np.int64)
    counts[order] = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
    return counts


class GatherIndex:
    """Which traces of a file make up each gather."""

    def __init__(self, file: TraceFile, by: By, max_samples: int | None = MAX_SAMPLES) -> None:
        self.key = GatherKey(by, file.layout)
        self.file = file = file.for_grouping(self.key.names)
        # Runs of traces are listed, not traces, so the index of a sorted file has one entry a gather.
        starts, keys, heads, previous, lines = [], [], [], None, file.lines if self.key.names else None
        for first, fields in file.scan():
            values = self.key.values(fields)
            if self.key.run:  # The runs are of one length, so that none is too short.
                values[:, 0] = (first + np.arange(len(fields))) * -(-file.n_traces // self.key.run) // file.n_traces
            if lines is not None:  # Two lines may use the same numbers.
                values = np.c_[lines[first : first + len(fields)], values]
            rows = starts_of_runs(values, previous)
            starts.append(first + rows)
            keys.append(values[rows])
            previous = values[-1]
            heads.append(np.c_[fields["tracf"], fields["trid"], fields["offset"] * (fields["tracf"] == 0)][rows])
        edges, run_keys = np.append(np.concatenate(starts), file.n_traces), np.concatenate(keys)
        width = run_keys.shape[1] - (lines is not None)
        # The next tape may count from one again. A record that comes again with the same channel is another shot.
        # Where channels have no numbers, their offsets tell them apart.
        if RECORDS.intersection(self.key.names) and _is_shot_by_shot(file, len(run_keys)):
            run_keys = np.c_[_times_before(np.c_[run_keys, np.concatenate(heads)]), run_keys]
        order = np.lexsort(run_keys.T[::-1])
        firsts = starts_of_runs(run_keys[order])
        self.in_order = len(firsts) == len(order)
        if self.in_order:
            order = firsts
        self._starts, self._lengths = edges[order], np.diff(edges)[order]
        self._runs, self.keys = np.append(firsts, len(order)), run_keys[order[firsts], -width:]
        self.fold = np.add.reduceat(self._lengths, firsts)
        if max_samples is not None:
            largest, limit = self.fold.argmax(), checks.count("max_samples", max_samples)
            with naming(file.name):
                self.key.require_size(self.keys[largest], self.fold[largest], limit)

    def __len__(self) -> int:
        return len(self.fold)

    def find(self, key: float | Sequence[float]) -> int:
        """Return the index of the gather with a key."""
        found = np.flatnonzero(np.isclose(self.keys, key, rtol=0, atol=1e-6).all(axis=1))
        if not found.size:
            raise KeyError(f"{self.file.name} has no gather {key}; they run from {self.label(0)} to {self.label(-1)}")
        return int(found[0])

    def require_distinct(self) -> None:
        """Refuse lines that share numbers, where one velocity field must serve the file."""
        if len(np.unique(self.keys, axis=0)) < len(self):
            raise ValueError(f"{self.file.name} holds several lines with the same CMP numbers; run opdemult bin on it")

    def traces(self, index: int) -> Numbers:
        """Return which traces of the file a gather has."""
        if self.in_order:
            start = self._starts.item(index)
            return range(start, start + self._lengths.item(index))
        runs = slice(self._runs[index], self._runs[index + 1])
        starts, lengths = self._starts[runs], self._lengths[runs]
        return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(self.fold[index])

    def label(self, index: int) -> str:
        """Return a gather's name for messages."""
        if self.key.run:
            return f"traces {self._starts[index] + 1} to {self._starts[index] + self.fold[index]}"
        return self.key.label(self.keys[index]) if len(self) > 1 or self.keys.any() else "the whole file"

    def read(self, index: int) -> Gather:
        """Read a gather."""
        return self.file.gather(self.traces(index))

    def fullest(self) -> int:
        """Return the index of the middle one of the gathers with the most traces."""
        candidates = np.flatnonzero(self.fold == self.fold.max())
        return int(candidates[len(candidates) // 2])


class Gathers(Sequence[Gather]):
    """The gathers of a file, each read when it is asked for. See `open_gathers`."""

    def __init__(self, index: GatherIndex) -> None:
        self._index, self.fold = index, index.fold
        self.keys = index.keys if index.keys.shape[1] > 1 else index.keys[:, 0]

    def __len__(self) -> int:
        return len(self.fold)

    @overload
    def __getitem__(self, index: int) -> Gather: ...
    @overload
    def __getitem__(self, index: slice) -> list[Gather]: ...
    def __getitem__(self, index: int | slice) -> Gather | list[Gather]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no gather {index} among {len(self)}; use .at() to find one by its header")
        return self._index.read(index % len(self))

    def at(self, key: float | Sequence[float]) -> Gather:
        """Read the gather with a header value, or with one for each header that groups them."""
        return self[self._index.find(key)]

    def __repr__(self) -> str:
        span = f"{self._index.label(0)} to {self._index.label(-1)}, fold {self.fold.min()} to {self.fold.max()}"
        return f"Gathers({len(self)} in {self._index.file.name}, {span})"


def open_gathers(
    path: Source,
    *,
    by: By = "cdp",
    max_samples: int = MAX_SAMPLES,
    dt: float | None = None,
    t0: float | None = None,
    length_unit: str | None = None,
    offset: Offsets = None,
    header_bytes: HeaderBytes | None = None,
    sample_format: str | None = None,
    zero_nan: bool = False,
    allow_cut: bool = False,
) -> Gathers:
    """Open a SEG-Y or SU file as a sequence of gathers. Only the headers are read now.

    Parameters
    ----------
    path : str, path-like or list of them
        The file, sorted or not, or several that are read as one.
    by : str, sequence of str, int or None, optional
        The header that a gather's traces share, such as "cdp" or "fldr"; several; the most traces in a run of
        neighbours; or None for the whole file.
        Shots whose cdp header is empty are binned, as by `bin_file`. Traces of different 2-D lines share no gather,
        and nor do records whose numbers start again.
    max_samples : int, optional
        The most samples in one gather. A larger one, which usually means a wrong `by`, is refused.
    dt, t0, length_unit, offset, header_bytes, sample_format, zero_nan, allow_cut : optional
        Overrides of the headers; see `read`.

    Returns
    -------
    sequence of Gather
        In the file's order if each gather's traces lie together, and otherwise by rising header value. Within a
        gather, traces keep the file's order. The sequence also has ``keys`` (each gather's header value), ``fold``
        (its number of traces) and ``at(key)``, which reads a gather by its header value.

    Examples
    --------
    >>> od.io.write("line.su", od.Gather(np.ones((5, 50)), dt=0.004, headers={"cdp": [2, 1, 2, 1, 2]}))
    >>> [gather.n_traces for gather in od.io.open_gathers("line.su")]
    [2, 3]
    """
    file = TraceFile(path, Overrides(dt, t0, length_unit, offset, header_bytes, sample_format, zero_nan, allow_cut))
    return Gathers(GatherIndex(file, by, max_samples))
