"""Draw a gather or a section, its spectrum, or the fold."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

import opdemult
from opdemult.cli import inputs, options
from opdemult.cli.commands import WHOLE
from opdemult.cli.contents import holds_section
from opdemult.cli.values import number
from opdemult.core import components
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.core.time_gain import STRONGEST, TimeGain
from opdemult.geometry.bin_grid import BinGrid
from opdemult.io.gathers import GatherIndex
from opdemult.io.trace_file import TraceFile
from opdemult.io.writing import replacing, require_separate

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff")
KINDS = {
    "traces": "gather",
    "fk": "fk_spectrum",
    "spectrum": "spectrum",
    "autocorrelation": "autocorrelogram",
}
MOST_TRACES = 2000  # a picture has no more columns than this


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    inputs.add_input(parser)
    parser.add_argument("picture", metavar="PICTURE", help="A .png, .pdf or .svg file.")
    parser.add_argument(
        "--by",
        metavar="HEADER",
        help=f"The header that a gather's traces share, or {WHOLE}. By default a small file or a stack is drawn whole, "
        "and otherwise this is cdp.",
    )
    parser.add_argument("--at", type=float, metavar="VALUE", help="Which gather. By default the fullest.")
    parser.add_argument("--kind", choices=[*KINDS, "fold"], default="traces", help="What to draw. (default: traces)")
    given = options.add_options(parser.add_argument_group("for traces"), plots().gather, skip=["ax", "shot", "power"])
    parser.set_defaults(given=given)
    add_gain(parser)
    inputs.add_overrides(parser)


def run(arguments: argparse.Namespace) -> None:
    """Draw the picture."""
    require_separate([arguments.source], [arguments.picture])
    require_format(arguments.picture)
    with inputs.input_file(arguments.source, inputs.overrides_from(arguments)) as file:
        if arguments.kind == "fold":
            save_fold(arguments.picture, file)
            return
        whole = arguments.at is None and (file.n_traces <= MOST_TRACES or holds_section(file))
        by = arguments.by or (WHOLE if whole else "cdp")
        if by == WHOLE:
            gather, label = _thinned(file)
        else:
            gathers = GatherIndex(file, inputs.grouping(by))
            index = gathers.fullest() if arguments.at is None else gather_index(gathers, arguments.at)
            gather, label = gathers.read(index), f", {gathers.label(index)}"
    if len(found := components.codes(gather.headers["trid"])) > 1:
        gather, label = components.first_component(gather), f"{label}, {components.described(found[:1])}"
    keywords = {"title": Path(file.name).name + label, **options.keywords(arguments, arguments.given)[0]}
    if arguments.kind != "traces" and len(keywords) > 1:
        raise ValueError(f"--{list(keywords)[1]} is for --kind traces")
    if arguments.kind == "traces":
        keywords["power"] = arguments.plot_gain
    elif arguments.plot_gain:
        gather = opdemult.processing.time_gain(gather, power=arguments.plot_gain)
    save(arguments.picture, getattr(plots(), KINDS[arguments.kind])(gather, **keywords).figure)


def add_gain(group: Any) -> None:
    """Add the option that brightens a picture's late times."""
    text = "Scale the picture, and nothing else, by this power of time. By default traces are evened out."
    group.add_argument("--plot-gain", type=_power, metavar="POWER", help=text)


def gather_index(gathers: GatherIndex, key: float) -> int:
    """Return the index of the gather that --at asks for."""
    try:
        return gathers.find(key)
    except KeyError as error:
        raise ValueError(error.args[0]) from None


def require_format(path: str) -> None:
    """Refuse a picture's name before the work starts."""
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise ValueError(f"{path}: a picture's name must end in .png, .pdf, .svg or .jpg")


def save_comparison(path: str, data: Any, result: Any, title: str, power: float | None) -> None:
    """Draw a method's input and result."""
    plot = plots()
    if isinstance(result, Separation):
        save(path, plot.separation(result, power=power, title=title))
        return
    import matplotlib.pyplot as plt

    # A gain or a prediction has a scale of its own, so these two do not share a clip.
    figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(8, 6.5), layout="constrained")
    power = TimeGain.of(result, power=power).power
    plot.gather(data, power=power, ax=left, title="Input")
    plot.gather(result, power=power, ax=right, title="Output").set_ylabel("")
    figure.suptitle(title)
    save(path, figure)


def save_section(path: str, file: TraceFile, power: float | None) -> None:
    """Draw a whole file."""
    gather, label = _thinned(file)
    save(path, plots().gather(gather, power=power, axis="trace", title=Path(file.name).name + label).figure)


def save_fold(path: str, file: TraceFile) -> None:
    """Draw how many traces each CMP has."""
    gathers = GatherIndex(file, "cdp", None)
    if not gathers.keys.any():
        raise ValueError(f"{file.name}: its cdp header is empty, and it has no shots with coordinates to bin")
    title, grid = Path(file.name).name, gathers.file.bins
    if isinstance(grid, BinGrid):
        plots()
        from opdemult.plot.survey_maps import fold_map

        save(path, fold_map(grid, gathers.keys[:, 0], gathers.fold, None, title).figure)
    else:
        save(path, plots().fold(np.repeat(gathers.keys[:, 0], gathers.fold), title=title).figure)


def save(path: str, figure: Any) -> None:
    """Write a figure, and free it."""
    import matplotlib.pyplot as plt

    # Titles hold file names, in which a dollar sign starts no formula and a byte may belong to no character.
    for title in (*figure.texts, *(ax.title for ax in figure.axes)):
        title.set(text=re.sub("[\x00-\x09\x0b-\x1f\ud800-\udfff]", "\ufffd", title.get_text()), parse_math=False)
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)
    plt.close(figure)


def plots() -> Any:
    """Return the plot package, set up to need no display."""
    import matplotlib

    matplotlib.use("Agg")
    return opdemult.plot


def _power(text: str) -> float:
    if not 0 <= (power := number(text)) <= STRONGEST:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and {STRONGEST}")
    return float(power)


def _thinned(file: TraceFile) -> tuple[Gather, str]:
    step = -(-file.n_traces // MOST_TRACES)
    return file.gather(np.arange(0, file.n_traces, step)), f", one trace in {step}" if step > 1 else ""
