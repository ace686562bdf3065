"""Running a method of several passes over a line in a file."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from opdemult.batch.alongside import require_same_traces, with_matching_files
from opdemult.batch.file_shots import FileShots
from opdemult.batch.runs import Run
from opdemult.batch.shots import LineWork, write_blocks
from opdemult.batch.summary import Summary
from opdemult.core import checks
from opdemult.core.parts import block_size, shot_blocks
from opdemult.core.shots import Shots
from opdemult.io.decoding import Overrides
from opdemult.io.fields import HeaderBytes
from opdemult.io.lines import LineFile, lines_in
from opdemult.io.pieces import PathLike, Source, naming
from opdemult.io.trace_file import TraceFile


def process_line(
    source: Source,
    destination: PathLike,
    function: Callable[..., Shots],
    *,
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
    """Apply a method of one or more passes to a line in a file, which need not fit in memory.

    Parameters
    ----------
    source, destination : str or path-like
        A SEG-Y or SU file of 2-D shots in any trace order, or a list of files, and the output, which keeps that order
        and the headers. Each line of the source, and each component, goes to the function by itself.
    function : callable
        Takes the line as `Shots` and returns the `Shots` to write, as `srme` and `water_layer_demultiple` do. It runs
        in this process, and its passes run on the workers. Each pass keeps a copy of the line in the folder
        ``destination.partial`` until the run ends.
    block : int, optional
        The most shots in a block. Smaller blocks keep more workers busy, but each repeats the work on its overlap. By
        default each pass chooses.
    noise : str or path-like, optional
        Also write the input less the result.
    alongside : sequence of str or path-like, optional
        Files with the same traces, which are passed as further `Shots`.
    workers, client, resume_key, progress, note : optional
        As in `process_gathers`. To continue, the function is called again. A pass skips what is finished if its
        function, all that this closes over, its input and its parts are as they were.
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
    >>> def normalise(shots):
    ...     total = sum(shots.collect(lambda block: block.data.sum()))
    ...     return shots.map(lambda block: block / total)
    >>> od.process_line("in.su", "out.su", normalise).n_traces
    81
    """
    run = Run(destination, noise, workers, client, resume_key, progress, note)
    run.check(function, source, alongside)
    file = TraceFile(source, Overrides(dt, t0, length_unit, None, header_bytes, sample_format, zero_nan, allow_cut))
    files = with_matching_files(file, alongside)
    return run_line(run, lines_in(file, position_tolerance), files, function, block=block)


def run_line(
    run: Run, lines: list[LineFile], files: list[TraceFile], function: Callable[..., Shots], *, block: int | None = None
) -> Summary:
    """Do the work of `process_line` on the open lines of a file."""
    block = None if block is None else checks.count("block", block)
    with run.over(files):
        parts = []
        for line in lines:
            given = [FileShots(line.like(file), run, block) for file in files]
            if len(given) > 1:
                require_same_traces([shots.sample(8) for shots in given], files)
            with naming(line.label) if line.label else nullcontext():
                result = function(*given)
            if not isinstance(result, FileShots):
                hint = "; for a function of a ShotLine use process_shots, or return shots.map(function)"
                kind = type(result).__name__
                raise TypeError(f"function must return the Shots of one of its passes, not {kind}{hint}")
            blocks = shot_blocks(line.source_x, block_size(line.source_x, line.shape[1] * line.n_samples, 0), 0)
            parts.append(LineWork(line, [given[0].with_headers(**result.headers.extra), result], blocks))
        write_blocks(run, lambda _, block: block, parts, here=True)  # Workers would only add a copy.
    return run.summary
