"""The command that removes multiples with nothing to type."""

import argparse
from functools import partial
from typing import Any

import numpy as np

from opdemult.cli import inputs, methods, nodes, offsets, options, pictures, products
from opdemult.cli.commands import LINE
from opdemult.cli.contents import holds_section, holds_shots, lone_gather
from opdemult.cli.shared_choices import between_gathers
from opdemult.cli.survey_picks import Numbering
from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.gather import Gather
from opdemult.core.parts import BLOCK_SAMPLES
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.velocity import Velocity, VelocityField
from opdemult.flows.gather import demultiple_gather
from opdemult.flows.line import demultiple_line
from opdemult.flows.options import Options
from opdemult.flows.section import demultiple_section
from opdemult.io.gathers import GatherIndex
from opdemult.io.settings import read_settings
from opdemult.io.trace_file import TraceFile
from opdemult.io.writing import PIPE, require_separate
from opdemult.processing.offset_correction import OffsetCorrection


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `demultiple`, and the further outputs."""
    methods.configure(parser)
    parser.add_argument("--settings", metavar="FILE", help="Take the options that are not typed from this TOML file.")
    products.add_options(parser)
    nodes.add_options(parser)
    parser.epilog = "Whole shots with coordinates, in any order, are done as a line, and other files a CMP at a time."
    parser.epilog += " So is a 3-D file, which should go through srme first. A stack or a single-channel line is"
    parser.epilog += " predicted trace by trace."


def run(arguments: argparse.Namespace) -> None:
    """Work on a line of shots, or on each CMP."""
    made, overrides = products.Products(arguments), inputs.overrides_from(arguments)
    outputs = [name for name in (arguments.destination, arguments.noise, arguments.plot) if name is not None]
    typed, read_files = options.keywords(arguments, arguments.given)
    require_separate([arguments.source, *read_files, *filter(None, [arguments.settings])], [*outputs, *made.paths])
    saved = {} if arguments.settings is None else _saved(arguments.settings)
    if nodes.holds_nodes(arguments, overrides):
        return nodes.run(arguments, saved, made)
    given = Options.of(**saved | typed)
    with made.listening():
        if not given.corrected:
            offsets.settle_unit(arguments)
        file = None if arguments.source == PIPE else TraceFile(arguments.source, inputs.overrides_from(arguments))
        if file is not None and not given.needs_moveout and arguments.by != LINE and holds_section(file):
            return _run_section(arguments, saved, made, file)
        if file is not None and file.is_three_d():
            if given.predict is None and not given.corrected:
                # A second prediction would find only the primaries that lie where multiples were.
                saved |= {"predict": False}
                advice = "run srme on it first, or give --predict true"
                methods.say(arguments, f"a 3-D file is done a CMP at a time, by moveout alone; {advice}")
        elif file is not None and arguments.by is None and not given.corrected and holds_shots(file):
            arguments.by = LINE
        elif file is not None and arguments.by is None and np.ptp(file.probe()["cdp"]):
            arguments.by = lone_gather(file)  # Each trace of one shot lies in a CMP of its own.
        made.check(is_line=arguments.by == LINE, corrected=bool(given.corrected))
        if file is not None and arguments.picks is not None and file.placed().lines is not None:
            GatherIndex(file, "cdp", None).require_distinct()
        (_run_line if arguments.by == LINE else _run_gathers)(arguments, saved, made)
        made.write()


def _saved(path: str) -> dict[str, Any]:
    saved = read_settings(path)
    for name, value in saved.items():
        try:
            Options.of(**{name: value})
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {name}: {error}") from None
    return {name: value for name, value in saved.items() if value is not None or name == "max_stretch"}


def _run_line(arguments: argparse.Namespace, saved: dict[str, Any], made: products.Products) -> None:
    def flow(shots: Shots, **given: Any) -> Shots:
        made.from_line(done := demultiple_line(shots, Options.of(**given), partial(methods.say, arguments)))
        methods.say(arguments, f"shares of what was removed: {done.shown_shares}")
        return done.shots

    def show(*_: Any) -> None:
        """Do nothing: the picture is of the steps, and is drawn at the end."""

    methods.run(arguments, saved=saved, function=flow, show=show)
    if arguments.plot:
        figure = pictures.plots().steps(made.stages, power=arguments.plot_gain, title=inputs.title(arguments.source))
        pictures.save(arguments.plot, figure)


def _run_section(
    arguments: argparse.Namespace, saved: dict[str, Any], made: products.Products, file: TraceFile
) -> None:
    def flow(section: Gather, **given: Any) -> Separation:
        try:
            return demultiple_section(section, Options.of(**given))
        except TooFewTraces as reason:  # No other grouping would help, so this is no error.
            warn(f"the section is written as it is: {reason}")
            return Separation.from_signal(section, section.data, settings=given | {"predict": False})

    def show(label: str, data: Gather, result: Any) -> None:
        made.settings = getattr(result, "settings", {})
        made.stages = {"Input": data, "Primaries": getattr(result, "signal", result)}
        if arguments.plot:
            title = f"demultiple: {inputs.title(arguments.source)}, {label}"
            pictures.save_comparison(arguments.plot, data, result, title, arguments.plot_gain)

    if arguments.stack or arguments.picks:
        raise ValueError(f"{file.name} has one trace at each place, so it gives no --stack and no --picks")
    made.check(is_line=True, corrected=False)
    methods.say(arguments, "one trace at each place, so each predicts its own surface multiples")
    arguments.by = arguments.by or str(max(BLOCK_SAMPLES // file.layout.n_samples, 1))
    methods.run(arguments, saved=saved | {"radon": False}, function=flow, show=show)
    made.write()


def _run_gathers(arguments: argparse.Namespace, saved: dict[str, Any], made: products.Products) -> None:
    def choose(arguments: argparse.Namespace, given: dict[str, Any], by: str) -> dict[str, Any]:
        (usable := Options.of(**given)).require_gather()
        found, numbering, correction = {}, Numbering(), OffsetCorrection(shift=usable.offset_shift or 0.0)
        if arguments.source != PIPE:
            gathers = GatherIndex(TraceFile(arguments.source, inputs.overrides_from(arguments)), inputs.grouping(by))
            correction = correction if usable.corrected else offsets.agreed_correction(gathers, usable)
            if by == "cdp":  # Otherwise each gather finds its own.
                numbering = Numbering.of(gathers.file)
                found = between_gathers(arguments, usable, gathers, numbering, correction)
        found["offset_shift"] = correction.shift
        made.settings = given | found
        return found | {"numbering": numbering, "correction": correction}

    def show(label: str, data: Any, result: Any) -> None:
        if not isinstance(result, Separation):  # It was put together from components, or around auxiliary traces.
            result = Separation.from_signal(data, result.data, settings=made.settings)
        methods.say(arguments, f"{label}: {describe(result.settings)}")
        made.stages = {"Input": data, "Primaries": result.signal}
        made.more |= {"reasons": {label: describe(result.settings)}, "result": result}
        if arguments.plot:
            title = f"demultiple: {inputs.title(arguments.source)}, {label}"
            pictures.save(arguments.plot, pictures.plots().damage(result, power=arguments.plot_gain, title=title))

    methods.run(arguments, saved=saved, function=_one_cmp, choose=choose, show=show)
    if arguments.stack or (arguments.report and arguments.by in (None, "cdp")):
        files = (
            TraceFile(name, inputs.overrides_from(arguments)) for name in (arguments.source, arguments.destination)
        )
        made.from_gathers(*(GatherIndex(file.on_one_axis(), "cdp") for file in files))


def _one_cmp(gather: Gather, *, numbering: Numbering, correction: OffsetCorrection, **given: Any) -> Separation:
    depth = numbering.depth_at(given.get("water_depth"), gather)
    return demultiple_gather(correction.apply(gather), Options.of(**given | {"water_depth": depth}))


def describe(settings: dict[str, Any]) -> str:
    """Return the choices that a user would check, on one line."""
    words = []
    for name, unit in (("water_depth", "m"), ("velocity", "m/s"), ("moveout", "s"), ("cut", "s"), ("start_time", "s")):
        value = settings.get(name)
        if isinstance(value, Velocity):
            value = value.velocity.round()
        elif isinstance(value, dict):  # It has one for each of some CMPs.
            value = list(value.values())
        if value is not None and not callable(value) and not isinstance(value, VelocityField):
            ends = dict.fromkeys(f"{end:.4g}" for end in np.round([np.min(value), np.max(value)], 3))
            words.append(f"{name.replace('_', ' ')} {' to '.join(ends)} {unit}")
    if settings.get("radon") is None:
        return ", ".join(words)
    used = [step for name, step in (("predict", "prediction"), ("radon", "moveout")) if settings[name]]
    steps = " and ".join(used) + " alone" * (len(used) == 1)
    return f"{', '.join(words)}; by {steps or 'nothing'}{', with azimuth' * bool(settings.get('azimuthal'))}"
