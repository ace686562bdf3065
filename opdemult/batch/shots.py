"""Running a function of a line over a file, a block of shots at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from opdemult.batch.alongside import checking, with_matching_files
from opdemult.batch.outputs import Outputs
from opdemult.batch.runs import Run
from opdemult.batch.summary import Summary
from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.parts import ShotBlock, blocks_between
from opdemult.core.separation import Separation
from opdemult.core.traces import require_same_sampling
from opdemult.io.decoding import Overrides
from opdemult.io.encoding import TRACE_INDEX
from opdemult.io.fields import HeaderBytes
from opdemult.io.lines import LineFile, lines_in
from opdemult.io.pieces import PathLike, Source
from opdemult.io.reading import require_memory
from opdemult.io.trace_file import TraceFile

BLOCK_SAMPLES = 50_000_000


def process_shots(
    source: Source,
    destination: PathLike,
    function: Callable[..., ShotLine | Separation],
    *,
    overlap: float,
    block: int | None = None,
    noise: PathLike | None = None,
    alongside: Sequence[PathLike] = (),
    workers: int | None = None,
    client: Any = None,
    resume_key: str | None = None,
    progress: bool = True,
    note: str | None = None,
    position_tolerance: float | None = None,
    dt: float | None = None,
    t0: float | None = None,
    length_unit: str | None = None,
    header_bytes: HeaderBytes | None = None,
    sample_format: str | None = None,
    zero_nan: bool = False,
    allow_cut: bool = False,
) -> Summary:
    """Apply a function of a `ShotLine` to a file that need not fit in memory, a block of shots at a time.

    The function sees each block with its neighbours, and only the block's own shots are kept. So the answer is that
    for the whole line, if no shot's result depends on shots further away than `overlap`.

    Parameters
    ----------
    source, destination : str or path-like
        A SEG-Y or SU file of 2-D shots in any trace order, or a list of files, and the output, which keeps that order
        and the headers. No block has shots of two lines, or two components.
    function : callable
        Takes a `ShotLine` and returns one of the same shape, or a `Separation` whose signal is written.
    overlap : float
        How far in m to read beyond the block's first and last shots. With infinity the whole line is one block.
    block : int, optional
        How many shots to keep from each call. By default 50 million samples' worth, or as many as the two
        overlaps hold if that is more.
    noise, alongside, workers, client, resume_key, progress, note : optional
        As in `process_gathers`. Each worker holds one block with its overlaps.
    position_tolerance, dt, t0, length_unit, header_bytes, sample_format, zero_nan, allow_cut : optional
        As in `io.read_line`.

    Returns
    -------
    Summary
        The counts of blocks, traces and warnings.

    Examples
    --------
    >>> x = 25.0 * np.arange(9)
    >>> od.io.write("in.su", od.ShotLine(np.ones((9, 9, 50)), dt=0.004, source_x=x, receiver_x=x))
    >>> def mix(line):
    ...     return line.with_data(line.data + np.roll(line.data, 1, axis=0))
    >>> od.process_shots("in.su", "out.su", mix, overlap=25, block=3).n_gathers
    3
    """
    run = Run(destination, noise, workers, client, resume_key, progress, note)
    run.check(function, source, alongside)
    file = TraceFile(source, Overrides(dt, t0, length_unit, None, header_bytes, sample_format, zero_nan, allow_cut))
    files = with_matching_files(file, alongside)
    return run_shots(run, lines_in(file, position_tolerance), files, function, overlap=overlap, block=block)


def run_shots(
    run: Run,
    lines: list[LineFile],
    files: list[TraceFile],
    function: Callable[..., Any],
    *,
    overlap: float,
    block: int | None,
) -> Summary:
    """Do the work of `process_shots` on the open lines of a file."""
    if overlap != np.inf:
        checks.number("overlap", overlap, minimum=0)
    parts = [LineWork(line, [line.like(file) for file in files], _blocks(line, overlap, block)) for line in lines]
    with run.over(files):
        if len(parts) == len(parts[0].blocks) == 1:
            require_memory(files[0])
        write_blocks(run, checking(function, files), parts)
    return run.summary


def _blocks(line: LineFile, overlap: float, size: int | None) -> list[ShotBlock]:
    source_x, (n_shots, n_receivers, n_samples) = line.source_x, line.shape
    if size is None:
        neighbours = np.searchsorted(source_x, source_x[0] + 2 * overlap)
        size = int(max(1, BLOCK_SAMPLES // (n_receivers * n_samples), neighbours))
    size = checks.count("block", size)
    starts = range(0, n_shots, n_shots if overlap >= np.ptp(source_x) else size)
    return blocks_between(source_x, [*starts, n_shots], overlap)


class LineWork(NamedTuple):
    """The blocks of one line of a file, and what the function's arguments are read from."""

    line: LineFile
    sources: Sequence[Any]
    blocks: Sequence[ShotBlock]


def write_blocks(run: Run, function: Callable[..., Any], parts: Sequence[LineWork], *, here: bool = False) -> None:
    """Write what a function makes of each block of each line."""
    places = [(number, block) for number, part in enumerate(parts) for block in part.blocks]

    def unit(place: int) -> ShotUnit:
        number, block = places[place]
        traces = parts[number].line.traces[block.where]
        return ShotUnit(number, parts[number].line.label, block, traces[traces >= 0])

    run.summary.unit, file, sources = "block", parts[0].line.file, [part.sources for part in parts]
    left_out = np.ones(file.n_traces, bool)
    for part in parts:
        left_out[part.line.traces[part.line.traces >= 0]] = False
    outputs = Outputs(run, function, sources, file.name, file.layout, (sources, places))
    outputs.write(unit, len(places), showcase=len(parts[0].blocks) // 2, copied=np.flatnonzero(left_out), here=here)


@dataclass
class ShotUnit:
    """A block of shots of one line, with the numbers in the file of its own traces."""

    line: int
    line_label: str
    block: ShotBlock
    traces: np.ndarray

    @property
    def label(self) -> str:
        """Its name in a message."""
        return ", ".join(filter(None, [self.line_label, self.block.label]))

    def load(self, sources: Sequence[Any]) -> list[ShotLine]:
        """Read it with its overlap from each file."""
        return [line.read(self.block.shots) for line in sources[self.line]]

    def as_written(self, result: Any, data: Any) -> Gather:
        """Return the block's own traces, less padding, under the input's headers."""
        require_same_sampling("the function's result", result, data)
        shots, channels = np.nonzero(data.headers[TRACE_INDEX][self.block.own] >= 0)
        pick = itemgetter((shots + self.block.own.start, channels))
        gather = Gather(pick(result.data), dt=data.dt, t0=data.t0, live=pick(result.live), origin=data.origin)
        return gather._with(headers=data.headers.at(pick))
