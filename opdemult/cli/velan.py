"""Pick stacking velocities on the semblance of CMP gathers along a line."""

import argparse
import sys
from pathlib import Path

import numpy as np

from opdemult.batch.runs import PIPE, require_separate
from opdemult.cli import inputs, options, pictures
from opdemult.core import checks
from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.velocity import Velocity, VelocityField, as_velocity
from opdemult.io.encoding import SUFFIXES
from opdemult.io.gathers import GatherIndex
from opdemult.io.picks import write_velocity
from opdemult.io.trace_file import naming
from opdemult.processing import pick_velocity, semblance

LOCATIONS = 20


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.description = __doc__
    inputs.add_input(parser)
    parser.add_argument("picks", metavar="PICKS", help="A .par file for Seismic Unix, or under any other name a table.")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--at", type=int, nargs="+", metavar="CDP", help="The gathers to analyse.")
    where.add_argument(
        "--every",
        type=int,
        metavar="N",
        help=f"Analyse one in so many of the gathers with at least half the full fold. By default about {LOCATIONS}.",
    )
    parser.add_argument("--plot", metavar="FILE", help="Draw the middle spectrum with its picks.")
    parser.set_defaults(
        scanning=options.add_options(parser.add_argument_group("the spectrum"), semblance),
        picking=options.add_options(parser.add_argument_group("the picks"), pick_velocity),
    )
    options.add_pick_units(inputs.add_overrides(parser))


def run(arguments: argparse.Namespace) -> None:
    """Scan, pick and write."""
    from tqdm import tqdm

    scanning, _ = options.keywords(arguments, arguments.scanning)
    picking, files = options.keywords(arguments, arguments.picking)
    require_separate([arguments.source, *files], [name for name in (arguments.picks, arguments.plot) if name])
    if arguments.picks == PIPE or Path(arguments.picks).suffix.lower() in SUFFIXES:
        raise ValueError(f"PICKS is a text file to write, such as picks.par, so it cannot be {arguments.picks}")
    if arguments.plot:
        pictures.require_format(arguments.plot)
    functions, shown = {}, None
    with inputs.input_file(arguments.source, inputs.overrides_from(arguments)) as file:
        inputs.warn_of_feet(file)
        gathers = GatherIndex(file, "cdp")
        chosen = _locations(gathers, arguments)
        for position, index in enumerate(tqdm(chosen, unit=" gathers", delay=1, leave=False, disable=None)):
            gather, place = gathers.read(index), f"{file.name}, {gathers.label(index)}"
            gathers.key.warn_if_empty(gather)
            keywords = dict(picking)
            if "corridor" in picking:
                keywords["corridor"] = tuple(as_velocity(edge, gather) for edge in picking["corridor"])
            with naming(place):
                try:
                    if not gather.data.any():
                        raise TooFewTraces("every trace is dead")
                    panel = semblance(gather, **scanning)
                except TooFewTraces as reason:
                    warn(f"{place} is left out: {reason}")
                    continue
                picks = pick_velocity(panel, **keywords)
            functions[int(gathers.keys[index, 0])] = Velocity(
                picks.time.round(6), picks.velocity.round(1), eta=picks.eta
            )
            if shown is None or position <= len(chosen) // 2:
                shown = panel, {"picks": picks, "corridor": keywords.get("corridor"), "title": gathers.label(index)}
    if shown is None:
        raise ValueError(f"{file.name}: no gather has enough live traces; the cdp header must mark CMP gathers")
    write_velocity(arguments.picks, VelocityField(functions))
    if arguments.plot:
        pictures.save(arguments.plot, pictures.plots().velocity_spectrum(shown[0], **shown[1]).figure)
    count = sum(function.time.size for function in functions.values())
    print(f"opdemult velan: {count} picks at {len(functions)} of {len(gathers)} gathers", file=sys.stderr)


def _locations(gathers: GatherIndex, arguments: argparse.Namespace) -> list[int]:
    if arguments.at:
        return [pictures.gather_index(gathers, cdp) for cdp in arguments.at]
    full = np.flatnonzero(2 * gathers.fold >= gathers.fold.max())
    step = max(1, len(full) // LOCATIONS) if arguments.every is None else checks.count("--every", arguments.every)
    return full[(len(full) - 1) % step // 2 :: step].tolist()
