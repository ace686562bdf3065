"""Bin the midpoints, and write cdp, cdpx and cdpy, with iline and xline for a 3-D file."""

import argparse
import sys

import numpy as np

from opdemult.cli import inputs, options, pictures
from opdemult.geometry.bin_grid import BinGrid
from opdemult.io.sorting import bin_file, copy_traces
from opdemult.io.writing import require_separate


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    inputs.add_input(parser)
    inputs.add_output(parser)
    options.add_options(parser, bin_file, only=["spacing"])
    parser.add_argument(
        "--grid",
        type=float,
        nargs=5,
        metavar=("X", "Y", "HEADING", "CROSSLINES", "INLINES"),
        help="With --spacing, a given 3-D grid: its first centre in m, the azimuth of an inline, and its size in bins.",
    )
    parser.add_argument("--plot", metavar="FILE", help="Draw the fold.")
    inputs.add_overrides(parser)
    parser.set_defaults(spacing=None)


def run(arguments: argparse.Namespace) -> None:
    """Copy the traces with their bins."""
    require_separate([arguments.source], [name for name in (arguments.destination, arguments.plot) if name])
    inputs.require_piped_output([arguments.destination])
    if arguments.plot:
        pictures.require_format(arguments.plot)
    spacing = arguments.spacing[0] if len(arguments.spacing or ()) == 1 else arguments.spacing
    with inputs.input_file(arguments.source, inputs.overrides_from(arguments), any_domain=True) as file:
        file = file.binned(spacing, _given_grid(arguments))
        copy_traces(file, arguments.destination, note=arguments.command_line)
        if arguments.plot:
            pictures.save_fold(arguments.plot, file)
    print(f"opdemult bin: {file.bins}", file=sys.stderr)


def _given_grid(arguments: argparse.Namespace) -> BinGrid | None:
    if arguments.grid is None:
        return None
    if np.size(arguments.spacing) != 2:
        raise ValueError("--grid needs the size of a bin too: --spacing ALONG ACROSS")
    x, y, heading, *counts = arguments.grid
    return BinGrid((x, y), heading, tuple(arguments.spacing), *map(round, counts))
