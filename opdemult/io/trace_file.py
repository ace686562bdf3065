"""Random access to the traces of a SEG-Y or SU file, or of several as one."""

import copy
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from io import FileIO
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.limits import require_memory
from opdemult.geometry.bin_grid import BinGrid, is_three_d
from opdemult.geometry.binning import Bins, LineAxis, shot_numbers, strays
from opdemult.geometry.survey_layout import covers_area
from opdemult.io import coordinates, delays, file_header, headers, positions
from opdemult.io.decoding import (
    FIRST,
    Numbers,
    Overrides,
    decode_gather,
    header_bytes_of,
    intact,
    require_time,
    sample_interval,
    surveyed,
    timed,
)
from opdemult.io.layout import Layout
from opdemult.io.pieces import Source, find_pieces, name_of, naming
from opdemult.io.positions import LineBins, Positions
from opdemult.io.samples import CODES, FORMATS, true_format

SCAN_BYTES = 2**20  # read at a time; it stays in the processor's cache
SCAN_TRACES = 8192  # headers decoded at a time
SEEK_BYTES = 8192  # above this trace size, skipping the samples is quicker than reading through them
PLACING = 200  # bytes a trace, at the peak of binning


def runs(traces: Numbers) -> Iterator[tuple[int, int]]:
    """Yield the start and stop, as positions in `traces`, of each run of consecutive numbers."""
    if isinstance(traces, range):
        return iter([(0, len(traces))])
    breaks = (traces[1:] - traces[:-1] != 1).nonzero()[0].tolist()
    return pairwise([0, *(position + 1 for position in breaks), len(traces)])


class TraceFile:
    """A file whose layout is known. It holds nothing open, so it can be sent to other processes.

    Traces are read into buffers of their own and never mapped, since mapped pages count as resident memory.
    """

    def __init__(
        self,
        source: Source,
        overrides: Overrides | None = None,
        *,
        headers_only: bool = False,
        any_domain: bool = False,
        name: str | None = None,
    ) -> None:
        self.name, self.overrides = name or name_of(source), overrides or Overrides()
        # If these are set, the traces are read with them in their headers.
        self.positions: Positions | None = None
        self.bins: Bins | BinGrid | LineBins | None = None
        self.format_doubt: str | None = None
        code = CODES.get(self.overrides.sample_format or "")
        layout, self.pieces = find_pieces(source, self.name, code, allow_cut=self.overrides.allow_cut)
        *self.firsts, self.n_traces = accumulate((piece.n_traces for piece in self.pieces), initial=0)
        with naming(self.name):
            self.layout: Layout = self.overrides.applied(layout)
            if isinstance(offset := self.overrides.offset, np.ndarray) and offset.size != self.n_traces:
                raise ValueError(f"it has {self.n_traces} traces, but offset has {offset.size} values")
            self.layout = surveyed(self.layout, fields := self.probe())
            if code is None:
                self._find_format(strict=not headers_only)
            if headers_only:
                return
            if self.overrides.dt is None:
                if not any_domain:
                    require_time(fields, self.layout)
                self.layout = replace(self.layout, dt=sample_interval(fields, self.layout))
            for doubt in filter(None, [self.format_doubt, coordinates.scale_doubt(self.layout)]):
                warn(f"{self.name}: {doubt}")

    def _find_format(self, *, strict: bool) -> None:
        """Read the samples as what their bits show them to be, if that is not what the file says."""
        layout, records = self.layout, self.spread_records()
        stated = file_header.binary_header(layout.file_header, layout.order)["code"] if layout.is_segy else layout.code
        try:
            code = true_format(records, layout.n_samples, int(stated), layout.code, layout.order)
        except ValueError as error:
            if strict:
                raise
            self.format_doubt = str(error)
            return
        if code != stated:
            label = f"are labelled {FORMATS[stated].name}" if stated in FORMATS else f"have the format code {stated}"
            self.format_doubt = (
                f"its samples {label}, but look like {FORMATS[code].name}, and are read as that unless sample_format= "
                "(--sample-format) says otherwise"
            )
            self.layout = replace(layout, code=code)

    def spread_records(self, count: int = 16, first: int = 0) -> np.ndarray:
        """Return the bytes of some traces from all along the file, and of its first ones."""
        spread = np.linspace(0, self.n_traces - 1, count).astype(np.int64)
        return self.records(np.union1d(spread, np.arange(min(first, self.n_traces))))

    def probe(self) -> np.ndarray:
        """Return the structured headers of the first traces, and of some from all along the file."""
        return header_bytes_of(self.spread_records(first=FIRST), self.layout).view(self.layout.fields)

    def header(self, name: str) -> np.ndarray:
        """Return one header of every trace."""
        return np.concatenate([headers.decode(block, name, self.layout) for _, block in self.scan()])

    def seismic(self) -> np.ndarray:
        """Mark the traces that are not auxiliary."""
        return ~headers.auxiliary(self.header("trid"), self.layout)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every trace's source and receiver as map points in m, of the shape (2, n_traces)."""
        if not self.layout.has_receivers:
            raise ValueError(
                "it has no receiver coordinates in gx and gy, and no source coordinates with offsets; give it some "
                "with opdemult geometry, or if they lie elsewhere give header_bytes= (--header)"
            )
        fields = self.probe()
        if self.overrides.length_unit is None and (doubt := coordinates.degree_doubt(fields, self.layout)):
            raise ValueError(f"{doubt}, and otherwise give length_unit= (--length-unit)")
        if self.positions is None and (doubt := coordinates.too_coarse(fields, self.layout)):
            raise ValueError(doubt)
        if doubt := coordinates.unit_doubt(fields, self.layout):
            warn(f"{self.name}: {doubt}")
        return self._all_ends()

    def _all_ends(self) -> tuple[np.ndarray, np.ndarray]:
        require_memory(PLACING * self.n_traces, f"placing {self.n_traces:,} traces on a line", "split the file")
        sources, receivers = np.concatenate([coordinates.ends(block, self.layout) for _, block in self.scan()], axis=-1)
        return sources, receivers

    def changed(self, **attributes: Any) -> "TraceFile":
        """Return the same file, to be read in another way."""
        other = copy.copy(self)
        vars(other).update(attributes)
        if "positions" in attributes:
            vars(other).pop("lines", None)
        return other

    def placed(self) -> "TraceFile":
        """Return the same file, to be read with coordinates and offsets that agree, as lines and bins need.

        Receivers that it lacks follow from the sources and the offsets. Otherwise the coordinates are believed.
        """
        fields, layout = self.probe(), self.layout
        if coordinates.lacks_receivers(fields, layout):
            sources, seismic = self._all_ends()[0], self.seismic()
            known = (self.header(name)[seismic] for name in ("offset", "fldr", "cdp"))
            receivers = sources.copy()
            receivers[:, seismic] = positions.receivers_from_offsets(sources[:, seismic], *known)
            columns = dict(zip(("gx", "gy"), coordinates.from_metres(receivers, layout)))
            return self.changed(positions=Positions(columns, seismic), layout=replace(layout, has_receivers=True))
        if (doubt := coordinates.disagreement(fields, layout)) and self.positions is None:
            warn(f"{self.name}: {doubt}, and is replaced by those")
            sources, receivers = self._all_ends()
            along = LineAxis.fit(*coordinates.ends(fields, layout)).along(*(receivers - sources))
            sign = 1 if self.has_cables() else np.where(along < 0, -1, 1)
            sound = self.seismic() & ~strays(sources, receivers)
            return self.changed(positions=Positions({"offset": sign * np.hypot(*(receivers - sources))}, sound))
        return self

    def on_one_axis(self) -> "TraceFile":
        """Return the same file, to be read on one time axis whichever of its traces are asked for."""
        layout, first, last = self.layout, np.inf, -np.inf
        if self.overrides.t0 is not None or (dt := self.overrides.dt or layout.dt) is None:
            return self
        for _, fields in self.scan():
            starts = headers.decode(fields, "delrt", layout)[intact(fields, layout) & timed(fields)]
            first, last = starts.min(initial=first), starts.max(initial=last)
        if not last - first > 1e-9:
            return self
        return self.changed(layout=replace(layout, common_axis=delays.common_axis(first, last, dt, layout.n_samples)))

    @cached_property
    def lines(self) -> np.ndarray | None:
        """Each trace's line, counted from 0, if the file holds several 2-D lines."""
        fields = self.probe()
        fields = fields[~headers.auxiliary(fields["trid"], self.layout)]
        if not (self.layout.has_receivers and fields.size) or self.has_cables():
            return None
        if not positions.may_be_several(*coordinates.ends(fields, self.layout), fields["fldr"], FIRST):
            return None
        with naming(self.name):
            return positions.sail_lines(*self._all_ends(), self.header("fldr"), self.seismic())

    def is_three_d(self) -> bool:
        """Say whether the first shot has cables side by side, or the sources cover an area with more than 2-D lines."""
        if not self.layout.has_receivers:
            return False
        first = np.arange(min(self.n_traces, SCAN_TRACES // 4))
        some = np.union1d(first, np.linspace(0, self.n_traces - 1, 500).astype(np.int64))
        return is_three_d(*self.ends_of(some)) and self.lines is None

    def has_cables(self) -> bool:
        """Say whether the first shot has receivers side by side."""
        if not self.layout.has_receivers:
            return False
        sources, receivers = self.ends_of(np.arange(min(self.n_traces, SCAN_TRACES // 4)))
        return covers_area(receivers.T[(sources.T[0] == sources.T).all(axis=1)])

    def ends_of(self, traces: np.ndarray) -> np.ndarray:
        """Return the sources and the receivers of some traces as map points in m, of the shape (2, 2, n)."""
        parts = (self.records(part) for part in np.array_split(traces, len(traces) // 1024 + 1))
        fields = (header_bytes_of(records, self.layout).view(self.layout.fields) for records in parts)
        return np.concatenate([coordinates.ends(block, self.layout) for block in fields], axis=-1)

    def binned(self, spacing: Any = None, grid: BinGrid | None = None) -> "TraceFile":
        """Return the same file, to be read with its midpoints binned: along each line, or on a grid if it is 3-D."""
        with naming(self.name):
            file = self.placed()
            if grid is not None:
                file = file.changed(bins=checks.instance("grid", grid, BinGrid))
                cdps = (fields["cdp"][~headers.auxiliary(fields["trid"], file.layout)] for _, fields in file.scan())
                grid.check_cover(*np.sum([(np.sum(cdp == 0), cdp.size) for cdp in cdps], axis=0))
                return file
            ends, seismic = file.ends(), file.seismic()
            if np.size(spacing) == 2 or file.is_three_d():
                return file.changed(bins=BinGrid.fit(*(points.T[seismic] for points in ends), spacing=spacing))
            if (line := file.lines) is None:
                return file.changed(bins=Bins.fit(*ends, spacing, among=seismic))
            each = (Bins.fit(*ends, spacing, among=seismic & (line == number)) for number in range(line.max() + 1))
            return file.changed(bins=LineBins(line, tuple(each)))

    def for_grouping(self, names: Sequence[str]) -> "TraceFile":
        """Return the file itself, or binned if cdp is among the names but is empty in what are several shots."""
        if "cdp" not in names or headers.any_set(fields := self.probe(), "cdp"):
            return self
        if not coordinates.lacks_receivers(fields, self.layout):
            if not self.layout.has_receivers:
                return self
            sources, receivers = coordinates.ends(fields[~headers.auxiliary(fields["trid"], self.layout)], self.layout)
            # A lone shot or a lone CMP stays the one gather that it is.
            one_midpoint = np.hypot(*np.ptp(sources + receivers, axis=1)) < 0.5 * np.hypot(*np.ptp(receivers, axis=1))
            if one_midpoint or not shot_numbers(sources).any():
                return self
        elif self.n_traces == np.unique(self.header("sx") + 1j * self.header("sy")).size:
            return self
        return self if any(block["cdp"].any() for _, block in self.scan()) else self.binned()

    def records(self, traces: Numbers) -> np.ndarray:
        """Return the bytes of some traces, one a row."""
        records = np.empty((len(traces), self.layout.trace_size), np.uint8)
        with self._reader() as fill:
            for start, stop in runs(traces):
                fill(int(traces[start]), records[start:stop])
        if self.positions is not None or self.bins is not None:
            self._edit(records[:, : self.layout.header_size].view(self.layout.fields)[:, 0], traces)
        return records

    def _edit(self, fields: np.ndarray, traces: Numbers) -> None:
        if self.positions is not None:
            self.positions.put(fields, traces, self.layout)
        if isinstance(self.bins, LineBins):
            self.bins.put(fields, traces, self.layout)
        elif self.bins is not None:
            coordinates.put_bins(fields, self.layout, self.bins)

    def gather(self, traces: Numbers) -> Gather:
        """Return some traces, counted from 0."""
        with naming(self.name):
            return decode_gather(self.records(traces), traces, self.layout, self.overrides)

    def scan(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first trace and the structured headers of each block of the file."""
        layout = self.layout
        step = max(1, SCAN_BYTES // layout.trace_size)
        buffer = np.empty((step, layout.trace_size), np.uint8)
        for first in range(0, self.n_traces, SCAN_TRACES):
            block = np.empty((min(SCAN_TRACES, self.n_traces - first), layout.header_size), np.uint8)
            with naming(self.name), self._reader() as fill:
                if layout.trace_size > SEEK_BYTES:
                    for row in range(len(block)):
                        fill(first + row, block[row : row + 1])
                else:
                    for row in range(0, len(block), step):
                        fill(first + row, records := buffer[: len(block) - row])
                        block[row : row + step] = records[:, : layout.header_size]
            self._edit(fields := block.view(layout.fields)[:, 0], range(first, first + len(block)))
            yield first, fields

    def require_unchanged(self) -> None:
        """Refuse files that are no longer those whose layout was found."""
        for piece in self.pieces:
            piece.require_unchanged()

    @contextmanager
    def _reader(self) -> Iterator[Callable[[int, np.ndarray], None]]:
        """Yield a function that fills rows with traces, from a given one on. It keeps one file open at a time."""
        current, file, size = -1, None, self.layout.trace_size

        def fill(trace: int, rows: np.ndarray) -> None:
            nonlocal current, file
            number = bisect_right(self.firsts, trace) - 1
            while len(rows):
                piece, skipped = self.pieces[number], trace - self.firsts[number]
                if file is None or number != current:
                    held.close()
                    current, file = number, held.enter_context(FileIO(piece.path))
                    held.callback(piece.require_unchanged, file)
                file.seek(piece.start + skipped * size)
                if (count := piece.n_traces - skipped) < 1:
                    raise IndexError(f"there is no trace {trace + 1}")
                space = rows[:count].data.cast("B")
                while space:
                    if not (done := file.readinto(space)):
                        raise ValueError("it became shorter while it was being read")
                    space = space[done:]
                trace, rows, number = trace + count, rows[count:], number + 1

        with ExitStack() as held:
            yield fill
