"""Pick stacking velocities on CMP gathers along a line, following the primaries."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from opdemult.cli import inputs, offsets, options, pictures
from opdemult.cli.survey_picks import Numbering
from opdemult.core import checks
from opdemult.core.components import first_component
from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.gather import Gather
from opdemult.core.panel import Panel
from opdemult.core.progress import progress_bar
from opdemult.core.velocity import Velocity, as_velocity
from opdemult.estimates.velocity import analyse, locations, uncorrected
from opdemult.geometry.sea import Sea
from opdemult.io.encoding import SUFFIXES
from opdemult.io.gathers import GatherIndex
from opdemult.io.picks import write_velocity
from opdemult.io.pieces import naming
from opdemult.io.writing import PIPE, require_separate
from opdemult.processing import estimate_velocity, pick_velocity, semblance
from opdemult.processing.velocity.spectra import FEWEST_TRACES

Value = TypeVar("Value")

SCANNED_LOCATIONS = 20
SHOWN = 1.5  # The picture ends at this multiple of the fastest pick.


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    inputs.add_input(parser)
    parser.add_argument("picks", metavar="PICKS", help="A .par file for Seismic Unix, or under any other name a table.")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--at", type=int, nargs="+", metavar="CDP", help="The gathers to analyse.")
    where.add_argument(
        "--every",
        type=int,
        metavar="N",
        help="Analyse one in so many of the gathers with at least half the full fold. By default half that fold, or "
        f"with --velocity about {SCANNED_LOCATIONS} gathers.",
    )
    parser.add_argument("--plot", metavar="FILE", help="Draw the middle spectrum with its picks.")
    scan = parser.add_argument_group("a plain scan instead", "With --velocity, the strongest ridge is picked as it is.")
    parser.set_defaults(
        sea=options.add_options(parser.add_argument_group("the sea"), estimate_velocity),
        scanning=options.add_options(scan, semblance),
        picking=options.add_options(scan, pick_velocity),
    )
    for action in scan._group_actions:
        action.required = False
    options.add_pick_units(inputs.add_overrides(parser))


def run(arguments: argparse.Namespace) -> None:
    """Scan, pick and write."""
    (sea, _), (scanning, _), (picking, files) = (
        options.keywords(arguments, among) for among in (arguments.sea, arguments.scanning, arguments.picking)
    )
    is_plain, water = "velocity" in scanning, {name: value for name, value in sea.items() if name != "predict"}
    if unused := sea if is_plain else scanning | picking:
        flag = f"--{next(iter(unused)).replace('_', '-')}"
        raise ValueError(f"{flag} has no effect {'with' if is_plain else 'without'} --velocity LOW HIGH")
    require_separate([arguments.source, *files], [name for name in (arguments.picks, arguments.plot) if name])
    if arguments.picks == PIPE or Path(arguments.picks).suffix.lower() in SUFFIXES:
        raise ValueError(f"PICKS is a text file to write, such as picks.par, so it cannot be {arguments.picks}")
    if arguments.plot:
        pictures.require_format(arguments.plot)

    def corridor(gather: Gather) -> tuple[Velocity, ...] | None:
        return tuple(as_velocity(edge, gather) for edge in picking.get("corridor", ())) or None

    def pick(gather: Gather) -> tuple[Velocity, Panel]:
        if not is_plain:
            return analyse(uncorrected(gather), Sea.of(**water), predict=sea.get("predict", True))
        rules: dict[str, Any] = picking | {"corridor": corridor(gather)}
        picks = pick_velocity(panel := semblance(gather, **scanning), **rules)
        return Velocity(picks.time.round(6), picks.velocity.round(1), eta=picks.eta), panel

    offsets.settle_unit(arguments)
    with inputs.input_file(arguments.source, inputs.overrides_from(arguments)) as file:
        gathers = GatherIndex(file, "cdp")
        numbering = Numbering.of(gathers.file)
        chosen = _locations(gathers, numbering, arguments, is_plain)
        functions = at_locations(gathers, chosen, lambda gather: pick(gather)[0])
        if not functions:
            hint = "; the cdp header must mark CMP gathers" * bool(gathers.fold.max() < FEWEST_TRACES)
            raise ValueError(f"{file.name}: no gather could be picked{hint}")
        field = numbering.field(functions) if is_plain or arguments.at else numbering.smooth_field(functions)
        write_velocity(arguments.picks, field, length_unit=file.layout.length_unit)
        if arguments.plot:
            index = pictures.gather_index(gathers, cdp := list(functions)[len(functions) // 2])
            gather = first_component(gathers.read(index))
            shown = {"picks": field.at(cdp), "corridor": corridor(gather), "title": gathers.label(index)}
            ax = pictures.plots().velocity_spectrum(pick(gather)[1], **shown)
            if not is_plain:  # That scan reaches the fastest rock, and would squeeze most picks into a corner.
                ax.set_xlim(right=min(ax.get_xlim()[1], SHOWN * field.at(cdp).velocity.max()))
            pictures.save(arguments.plot, ax.figure)
    count = sum(function.time.size for function in functions.values())
    print(f"opdemult velan: {count} picks at {len(functions)} of {len(gathers)} gathers", file=sys.stderr)


def at_locations(
    gathers: GatherIndex, chosen: Sequence[int], function: Callable[[Gather], Value], *, quiet: bool = False
) -> dict[int, Value]:
    """Return a function's value at the CDP number of each chosen gather, leaving out those that show too little."""
    gathers.require_distinct()
    values, skipped = {}, []
    for index in progress_bar(chosen, desc="velocities", shown=sys.stderr.isatty()):
        gather, place = first_component(gathers.read(index)), f"{gathers.file.name}, {gathers.label(index)}"
        with naming(place):
            gathers.key.require_single(gather)
            try:
                if not gather.data.any():
                    raise TooFewTraces("every trace is dead")
                values[int(gathers.keys[index, 0])] = function(gather)
            except TooFewTraces as reason:
                skipped.append(f"{place} is left out: {reason}")
    if skipped and not quiet:
        warn(skipped[0] + f"; so are {len(skipped) - 1} more gathers" * (len(skipped) > 1))
    return values


def _locations(gathers: GatherIndex, numbering: Numbering, arguments: argparse.Namespace, is_plain: bool) -> list[int]:
    if arguments.at:
        return [pictures.gather_index(gathers, cdp) for cdp in arguments.at]
    step = None if arguments.every is None else checks.count("--every", arguments.every)
    if step is None and is_plain and numbering.n_crosslines is None:
        step = max(1, len(locations(gathers.fold, 1)) // SCANNED_LOCATIONS)
    return numbering.locations(gathers.keys[:, 0], gathers.fold, step)
