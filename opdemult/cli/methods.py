"""Running one of the table's functions over a file."""

import argparse
import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from opdemult.batch.alongside import with_matching_files
from opdemult.batch.digest import digest
from opdemult.batch.gathers import process_gathers, run_gathers
from opdemult.batch.lines import process_line, run_line
from opdemult.batch.runs import Run
from opdemult.batch.shots import run_shots
from opdemult.batch.summary import Summary
from opdemult.cli import inputs, offsets, options, pictures, survey_picks, surveys
from opdemult.cli.commands import COMMANDS, LINE, WHOLE, Command
from opdemult.cli.contents import holds_section, lone_gather
from opdemult.cli.help_text import plain
from opdemult.cli.parameters import Parameter
from opdemult.core.components import first_component, members
from opdemult.core.errors import TooFewTraces, quietly, warn
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.core.velocity import VelocityField
from opdemult.io.decoding import Overrides
from opdemult.io.gathers import MAX_SAMPLES, GatherIndex
from opdemult.io.headers import auxiliary
from opdemult.io.lines import lines_in, read_line
from opdemult.io.pieces import Source
from opdemult.io.trace_file import TraceFile
from opdemult.io.writing import PIPE, require_separate
from opdemult.processing.stacking import side_by_side

SPEEDS = re.compile("velocity|^reject$|^keep$")  # the parameters in m/s


@dataclass(frozen=True)
class Call:
    """A function with its options. Further sets of traces come after the data, and go to the named parameters."""

    function: Callable[..., Any]
    keywords: dict[str, Any]
    receivers: list[str]
    predicts: bool
    stacks: bool = False
    together: bool = False  # whether it takes the components of a gather at once

    def __call__(self, data: Any, *others: Any) -> Any:
        """Apply it, to each component of a gather by itself."""
        if self.together or not isinstance(data, Gather) or len(parts := members(data.headers["trid"])) == 1:
            return self._on_seismic(data, *others)
        outputs = []
        reasons: list[TooFewTraces] = []
        for rows in parts:
            try:
                result = self._on_seismic(*(traces[rows] for traces in (data, *others)))
            except TooFewTraces as reason:
                result, reasons = data[rows], [*reasons, reason]
            outputs.append(result.signal if isinstance(result, Separation) else result)
        if len(reasons) == len(parts):
            raise reasons[0]
        whole, places = side_by_side(outputs), np.concatenate(list(map(np.flatnonzero, parts)))
        return whole[np.argsort(places)] if whole.n_traces == data.n_traces else whole

    def _on_seismic(self, data: Any, *others: Any) -> Any:
        """Apply it. A gather's auxiliary traces are kept from it, and come back as they were."""
        if (
            not isinstance(data, Gather)
            or self.stacks
            or (seismic := ~auxiliary(data.headers["trid"], data.origin)).all()
        ):
            return self._apply(data, *others)
        if not seismic.any():
            raise TooFewTraces("all its traces are auxiliary")
        result = self._apply(*(traces.select(seismic) for traces in (data, *others)))
        output = result.signal if isinstance(result, Separation) else result
        if output.shape != (seismic.sum(), data.n_samples):
            return result if output.n_samples == data.n_samples else self._apply(data, *others)
        samples = data.data.copy()
        samples[seismic] = output.data
        return data.with_data(samples)

    def _apply(self, data: Any, *others: Any) -> Any:
        traces: dict[str, list[Any]] = {}
        for name, other in zip(self.receivers, others):
            traces.setdefault(name, []).append(other)
        given = {name: sets[0] if len(sets) == 1 else sets for name, sets in traces.items()}
        try:
            return self.function(data, **given, **self.keywords)
        except TooFewTraces as reason:
            if not self.predicts or not isinstance(data, Gather):
                raise
            # Passed through, the data would be their own prediction, and a subtraction would remove them whole.
            warn(f"the prediction is zero, as {reason}")
            return data.with_data(np.zeros_like(data.data))


def configure(parser: argparse.ArgumentParser) -> None:
    """Add a function's options, and those of a run."""
    command = COMMANDS[parser.get_default("command")]
    function = command.load()
    parser.description = f"{command.summary}. From Python this is od.{command.function}."
    inputs.add_input(parser)
    inputs.add_output(parser)
    given = options.add_options(parser.add_argument_group("the method"), function, skip=["progress", "weight"])
    parser.set_defaults(given=given, noise=None, block=None, position_tolerance=None)

    group = parser.add_argument_group("the run")
    accepted = options.parameters(function)[0].kind
    kinds = [f"{LINE} for one 2-D line of shots"] * ("ShotLine" in accepted and not command.stacks)
    if "Gather" in accepted:
        kinds = [
            "A header that a gather's traces share (cdp, fldr, or several with commas)",
            "a number for runs of so many traces",
            f"{WHOLE} for one gather",
            *kinds,
        ]
    default = f"{command.by}, but {WHOLE} for a stack or a common-offset section" if command.sections else command.by
    group.add_argument("--by", metavar="HEADER", help=f"{'; '.join(kinds)}. (default: {default})")
    if "Separation" in str(inspect.get_annotations(function).get("return")):
        group.add_argument("--noise", metavar="FILE", help="Also write what was removed.")
    group.add_argument(
        "--plot", metavar="FILE", help="Draw the fullest gather before and after, as .png, .pdf or .svg."
    )
    pictures.add_gain(group)
    options.add_options(group, process_gathers, only=["workers", "max_samples"])
    group.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, which must share the files.")
    if command.in_blocks:
        options.add_options(group, process_line, only=["block"])
    group.add_argument("-q", "--quiet", action="store_true", help="Print only warnings and errors.")
    parser.set_defaults(workers=None, max_samples=MAX_SAMPLES)

    group = inputs.add_overrides(parser)
    if "ShotLine" in accepted:
        tolerance = next(
            parameter for parameter in options.parameters(read_line) if parameter.name == "position_tolerance"
        )
        text = f"{plain(tolerance.help)} Only with --by {LINE}."
        group.add_argument("--position-tolerance", type=float, metavar="M", help=text)
    if any(options.takes_velocity(parameter) for parameter in given):
        options.add_pick_units(group)


def run(
    arguments: argparse.Namespace,
    *,
    saved: Mapping[str, Any] | None = None,
    function: Callable[..., Any] | None = None,
    choose: Callable[[argparse.Namespace, dict[str, Any], str], dict[str, Any]] | None = None,
    show: Callable[[str, Any, Any], None] | None = None,
    together: bool = False,
) -> None:
    """Run the command's function, or another in its place, over the input.

    The options that were typed are laid over the keywords in `saved`. ``choose(arguments, keywords, by)`` returns more
    keywords, and ``show(label, data, result)`` reports one gather. A function that takes the components of a gather
    `together` is not given them one by one.
    """
    command = COMMANDS[arguments.command]
    typed, read_files = options.keywords(arguments, arguments.given)
    keywords = {**(saved or {}), **typed}
    others = [(p.name, path) for p in arguments.given if p.is_traces for path in getattr(arguments, p.name, ())]
    alongside = [path for _, path in others]
    outputs = [name for name in (arguments.destination, arguments.noise, arguments.plot) if name is not None]
    require_separate([arguments.source, *alongside, *read_files], outputs)
    inputs.require_piped_input(arguments.source)
    inputs.require_piped_output(outputs)
    if arguments.plot is not None:
        pictures.require_format(arguments.plot)
        if command.stacks and arguments.destination == PIPE:
            raise ValueError("--plot draws the finished stack, so OUT must be a file")

    if function is None and _uses_speeds(command, arguments.given, keywords):
        offsets.settle_unit(arguments)
        keywords |= options.keywords(arguments, arguments.given)[0] if read_files else {}  # Picks follow the unit.
    overrides = inputs.overrides_from(arguments)
    by = arguments.by or _default_grouping(command, arguments.source, overrides)
    if by == LINE and command.stacks:  # The stack of a line is that of each of its CMPs.
        by = "cdp"
    if (
        any(parameter.name == "reference_offset" for parameter in arguments.given)
        and "reference_offset" not in keywords
        and keywords.get("radon") is not False
        and (arguments.source != PIPE or keywords.keys() & {"moveout", "cut"})  # Else no number refers to it.
    ):
        keywords["reference_offset"] = _largest_offset(arguments.source, overrides, by)
        say(arguments, f"reference offset {keywords['reference_offset']:g} m, the largest in the file")
    if arguments.source != PIPE:
        file = TraceFile(arguments.source, overrides)
        _check_picks_cover(keywords, file)
        keywords = survey_picks.with_areal_picks(keywords, file)
        if by == "fldr" and not (command.any_gather or command.any_spread):
            surveys.require_one_cable(file)
    keywords |= choose(arguments, keywords, by) if choose else {}
    receivers = [name for name, _ in others]
    call = Call(function or command.load(), keywords, receivers, command.predicts, command.stacks, together)
    drawn = []

    def preview(label: str, data: Any, result: Any) -> None:
        if isinstance(data, Gather) and isinstance(result, Gather):
            data, result = first_component(data), first_component(result)
        if show is not None:
            show(label, data, result)
        else:
            title = f"{arguments.command}: {inputs.title(arguments.source)}, {label}"
            pictures.save_comparison(arguments.plot, data, result, title, arguments.plot_gain)
        drawn.extend([Path(arguments.plot)] if arguments.plot else [])

    with cluster(arguments.scheduler) as client:
        job = Run(
            arguments.destination,
            arguments.noise,
            arguments.workers,
            client,
            resume_key=None if arguments.source == PIPE else digest(arguments.command, keywords, call.receivers),
            progress=not arguments.quiet,
            note=arguments.command_line,
            preview=preview if (arguments.plot or show) and not command.stacks else None,
            retry_errors=False,
        )
        try:
            if by == LINE:
                summary = _run_line(job, command, call, arguments, overrides, alongside)
            else:
                limits = {"by": inputs.grouping(by), "alongside": alongside, "max_samples": arguments.max_samples}
                limits["any_gather"] = command.any_gather and not command.sections
                summary = run_gathers(job, arguments.source, call, overrides, stacks=command.stacks, **limits)
        except (ValueError, TypeError):
            for path in drawn:
                path.unlink(missing_ok=True)
            raise
    say(arguments, str(summary))
    if arguments.plot and command.stacks:
        pictures.save_section(arguments.plot, TraceFile(arguments.destination), arguments.plot_gain)
    elif arguments.plot and not drawn:
        print(f"opdemult {arguments.command}: no picture, as the gather chosen for it passed through", file=sys.stderr)


def _run_line(
    job: Run, command: Command, call: Call, arguments: argparse.Namespace, overrides: Overrides, alongside: list[str]
) -> Summary:
    if overrides.offset not in (None, "coordinates"):
        raise ValueError(f"--by {LINE} takes its geometry from the coordinates, so --offsets has no effect")
    with inputs.input_file(arguments.source, overrides) as file:
        files = with_matching_files(file, alongside)
        if command.surveys and (file.is_three_d() or "aperture" in call.keywords):
            if arguments.position_tolerance is not None:
                raise ValueError("in 3-D the true positions are used, so --position-tolerance has no effect")
            say(arguments, "working in 3-D: bounce points are summed across the lines too")
            return surveys.run(job, call, files, arguments.block)
        surveys.require_line(file)
        try:
            # One file of picks serves all the lines, so their bins are numbered on from one to the next.
            is_binned = "velocity" in (p.name for p in arguments.given) and file.placed().lines is not None
            line = lines_in(file.for_grouping(["cdp"] * is_binned), arguments.position_tolerance)
        except ValueError as error:
            if "Gather" not in options.parameters(call.function)[0].kind:
                raise
            raise ValueError(f"{error}. To take each gather alone, give --by fldr or --by cdp") from None
        if command.in_blocks:
            return run_line(job, line, files, call, block=arguments.block)
        if "progress" in inspect.signature(call.function).parameters:
            call.keywords["progress"] = job.progress and sys.stderr.isatty()
        return run_shots(job, line, files, call, overlap=np.inf, block=None)


def _uses_speeds(command: Command, given: list[Parameter], keywords: dict[str, Any]) -> bool:
    """Say whether a velocity, or the water's, will turn offsets into times."""
    is_marine = command.by != "cdp" and any(p.name == "water_velocity" for p in given)
    return is_marine or any(SPEEDS.search(p.name) and keywords.get(p.name, p.default) is not None for p in given)


def _default_grouping(command: Command, source: Source, overrides: Overrides) -> str:
    if command.sections and source == PIPE:
        raise ValueError(f"in a pipe, say what a gather is: --by {WHOLE} for a stack, or a header such as --by cdp")
    if source == PIPE or not (command.any_gather or command.by == LINE):
        return command.by
    with quietly():
        file = TraceFile(source, overrides)
    if command.by == LINE:
        takes_gathers = "Gather" in options.parameters(command.load())[0].kind
        return (takes_gathers and not file.is_three_d() and lone_gather(file)) or LINE
    if command.sections and holds_section(file):
        return WHOLE
    return command.by if file.probe()["cdp"].any() else "fldr"


def _check_picks_cover(keywords: dict[str, Any], file: TraceFile) -> None:
    """Refuse picks that were made on other CDP numbers, since one end of them would then serve the whole line."""
    if not (cdp := file.probe()["cdp"]).any():
        return
    for name, field in keywords.items():
        picked = list(field.functions) if isinstance(field, VelocityField) else []
        # Beyond the last pick, a line may go on for about as far as the picks lie apart.
        if len(picked) > 1 and max(picked[0] - cdp.max(), cdp.min() - picked[-1]) > np.diff(picked).max():
            raise ValueError(
                f"{name} was picked at cdp {picked[0]} to {picked[-1]}, but {file.name} has {cdp.min()} to "
                f"{cdp.max()}; give this line's picks, or a single function"
            )


def _largest_offset(source: Source, overrides: Overrides, by: str) -> float:
    if source == PIPE:
        raise ValueError("a pipe cannot be searched for its largest offset; give --reference-offset")
    file = TraceFile(source, overrides)
    if callable(overrides.offset):  # They count up within a gather, so the fullest has the largest.
        gathers = GatherIndex(file, inputs.grouping(by), None)
        return float(np.abs(overrides.offset({"cdp": np.zeros(gathers.fold.max())})).max())
    offset = inputs.offset_sample(file, overrides.offset)
    if not offset.any():
        raise ValueError(
            f"{source}: every offset is zero and no coordinates give any; use --offsets FIRST,STEP or "
            "--header offset=BYTE"
        )
    return inputs.usual_reach(offset)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask cluster at an address, if there is one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'opdemult[dask]'") from None
    with Client(address, timeout="10s") as client:
        yield client


def say(arguments: argparse.Namespace, message: str) -> None:
    """Print a line of the command's report, unless it is to be quiet."""
    if not arguments.quiet:
        print(f"opdemult {arguments.command}: {message}", file=sys.stderr)
