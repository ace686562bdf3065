"""The stack, the picks, the settings and the report that the demultiple command writes beside its traces."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from opdemult.batch.digest import digest
from opdemult.cli import inputs, pictures
from opdemult.core.components import first_component
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.velocity import VelocityField, as_velocity
from opdemult.flows.line import LineRun
from opdemult.io.gathers import GatherIndex
from opdemult.io.picks import write_velocity
from opdemult.io.settings import write_settings
from opdemult.io.trace_file import TraceFile
from opdemult.io.writing import PIPE, write
from opdemult.processing.stacking import side_by_side, stack


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the further outputs."""
    group = parser.add_argument_group("more outputs")
    group.add_argument("--stack", metavar="FILE", help="Also write the stack of the primaries, without gain.")
    group.add_argument("--picks", metavar="FILE", help="Also write the stacking velocities, as .par or .csv.")
    group.add_argument("--report", metavar="FILE.html", help="Also write the pictures, choices and warnings.")
    group.add_argument("--save-settings", metavar="FILE", help="Also write what was given or chosen, for --settings.")


def _in_common(before: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that hold for two lines. Their velocities join, since their CMP numbers differ."""
    both = {name: value if digest(value) == digest(more[name]) else None for name, value in before.items()}
    fields = [each["velocity"] for each in (more, before) if isinstance(each["velocity"], VelocityField)]
    if fields and both["velocity"] is None:
        both["velocity"] = VelocityField(dict(pair for each in fields for pair in each.functions.items()))
    return both


@dataclass
class Products:
    """What is gathered for them during a run. Nothing is written until the traces are."""

    arguments: argparse.Namespace
    settings: dict[str, Any] = field(default_factory=dict)
    stages: dict[str, Gather] = field(default_factory=dict)
    stacks: list[Gather] = field(default_factory=list)  # after, and for the report before
    more: dict[str, Any] = field(default_factory=dict)  # for the report
    messages: list[str] = field(default_factory=list)

    @property
    def paths(self) -> list[str]:
        """The files that were asked for."""
        paths = (getattr(self.arguments, name) for name in ("stack", "picks", "report", "save_settings"))
        return [path for path in paths if path is not None]

    def check(self, *, is_line: bool, corrected: bool) -> None:
        """Refuse what could not be written at the end."""
        arguments = self.arguments
        if PIPE in self.paths:
            raise ValueError("--stack, --picks, --report and --save-settings must be files")
        if arguments.stack is not None and Path(arguments.stack).suffix.lower() not in (".sgy", ".segy", ".su"):
            raise ValueError(f"{arguments.stack}: the stack's name must end in .sgy or .su")
        if arguments.report is not None:
            if Path(arguments.report).suffix.lower() not in (".html", ".htm"):
                raise ValueError(f"{arguments.report}: the report's name must end in .html")
            pictures.plots().report  # noqa: B018 (It needs Matplotlib.)
        if arguments.picks is not None and corrected:
            raise ValueError("--picks needs gathers before normal moveout; corrected ones have no velocities")
        if self.paths and not is_line and PIPE in (arguments.source, arguments.destination):
            raise ValueError("--stack, --picks, --report and --save-settings need a line of shots, or no pipe")
        if set(self.paths) - {arguments.report} and not (is_line or arguments.by in (None, "cdp")):
            raise ValueError("--stack, --picks and --save-settings need a line of shots, or CMP gathers")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Keep the text of each warning that is shown."""
        with warnings.catch_warnings():
            show = warnings.showwarning

            def keep(message: Warning | str, *place: Any, **more: Any) -> None:
                self.messages.append(str(message))
                show(message, *place, **more)

            warnings.showwarning = keep
            yield

    def from_line(self, flow: LineRun) -> None:
        """Take them from a line's steps, while those can still be read. The first line of a file is pictured."""
        settings, line = flow.done.keywords(), flow.shots
        self.settings = _in_common(self.settings, settings) if self.settings else settings
        if not self.stages and (self.arguments.report is not None or self.arguments.plot is not None):
            self.stages = flow.middle_shots()
            self.more = {
                "line": line,
                "cdp": line.keys("cdp")[line.header("trace_index") >= 0],
                "reasons": {"trace editing": str(flow.edits)}
                | flow.reasons
                | {"shares of the models": flow.shown_shares},
            }
        if (velocity := settings["velocity"]) is not None:
            stacks = [stack(shots, velocity=velocity) for shots in self._to_stack(flow.conditioned, line)]
            self.stacks = [side_by_side([*pair]) for pair in zip(self.stacks, stacks)] or stacks

    def from_gathers(self, before: GatherIndex, after: GatherIndex) -> None:
        """Take them from the files of CMP gathers that went in and came out."""
        velocity = self.settings.get("velocity")
        self.more["cdp"] = np.repeat(before.keys[:, 0], before.fold)
        if not self.stages:  # The gather chosen for the picture passed through.
            self.stages = {"Input": before.read(before.fullest()), "Primaries": after.read(after.fullest())}
        if velocity is not None or self.settings.get("corrected"):
            for gathers in self._to_stack(before, after):
                traces = [stack(gathers.read(index), velocity=velocity) for index in range(len(gathers))]
                self.stacks.append(side_by_side(traces))

    def write(self) -> None:
        """Write the files."""
        arguments, velocity = self.arguments, self.settings.get("velocity")
        if arguments.save_settings is not None:
            time = TraceFile(arguments.destination).gather(np.arange(1)).time
            curves = {name: value(time) for name, value in self.settings.items() if isinstance(value, partial)}
            write_settings(arguments.save_settings, self.settings | curves)
        if arguments.stack is not None and self.stacks:
            write(arguments.stack, self.stacks[0], note=arguments.command_line)
        if arguments.picks is not None and velocity is not None:
            unit = arguments.length_unit or "m"  # sunmo needs that of the offsets, and SU has no mark for it.
            if arguments.source != PIPE:
                unit = TraceFile(
                    arguments.source, inputs.overrides_from(arguments), headers_only=True
                ).layout.length_unit
            picks = velocity if isinstance(velocity, VelocityField) else as_velocity(velocity)
            write_velocity(arguments.picks, picks, length_unit=unit)
        if arguments.report is not None and not self.stages:
            warn(f"{arguments.report} was not written, as the gather chosen for it passed through")
        elif arguments.report is not None:
            chosen = {"command": arguments.command_line, **self.settings}
            pictures.plots().report(
                arguments.report,
                {name: first_component(stage) for name, stage in self.stages.items()},
                title=f"Demultiple of {inputs.title(arguments.source)}",
                stacks=tuple(map(first_component, self.stacks[::-1])) or None,
                settings={name: value for name, value in chosen.items() if value is not None},
                warnings=self.messages,
                **self.more,
            )
        for path, is_made in (arguments.stack, self.stacks), (arguments.picks, velocity is not None):
            if path is not None and not is_made:
                raise ValueError(f"the traces were written, but not {path}: no velocities were found; give --velocity")

    def _to_stack(self, before: Any, after: Any) -> list[Any]:
        # After comes first, so that its pass has the same place in a run that continues with other outputs.
        return [after, before] if self.arguments.report else [after] if self.arguments.stack else []
