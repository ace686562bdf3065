"""Command-line options from a function's signature and its numpydoc docstring."""

import argparse
import ast
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.velocity import VelocityField
from opdemult.io.pick_values import UnknownUnit
from opdemult.io.picks import read_velocity
from opdemult.io.reading import read

PAIR = re.compile(r"pair of (float|int)|\(\w+, \w+\)")
SOLVER = "option"  # the option that stands for a function's **keywords


@dataclass(frozen=True)
class Parameter:
    """A function's parameter, with what its docstring says."""

    name: str
    default: Any
    kind: str  # the type, in the docstring's words
    help: str

    @property
    def flag(self) -> str:
        """The option's name."""
        return "--" + self.name.replace("_", "-")

    @property
    def is_traces(self) -> bool:
        """Whether it is a second set of traces like the data, such as a prediction."""
        return self.name != "wavelet" and bool(re.match("Gather|ShotLine", self.kind))


def parameters(function: Callable[..., Any]) -> list[Parameter]:
    """Return all of a function's parameters, the data first."""
    section = re.search(
        r"^Parameters\n-+\n(.*?)(?=^\S[^\n]*\n---|\Z)", inspect.getdoc(function) or "", re.DOTALL | re.M
    )
    entries = re.findall(r"^(\S.*?)(?: : (.*))?\n((?:(?:    .*)?\n)*)", (section[1] if section else "") + "\n", re.M)
    described = {name.strip("\\* "): (kind, text) for names, kind, text in entries for name in names.split(",")}
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        kind, text = described.get(name, ("", ""))
        if parameter.kind is parameter.VAR_KEYWORD:
            found.append(Parameter(SOLVER, None, "keywords", plain(text)))
        else:
            found.append(Parameter(name, parameter.default, kind.removesuffix(", optional"), plain(text)))
    return found


def plain(text: str) -> str:
    """Return reStructuredText as argparse can show it."""
    return " ".join(re.sub(r":\w+:(?=`)|`", "", text).split()).replace("%", "%%")


def add_options(
    group: Any, function: Callable[..., Any], *, skip: Collection[str] = (), only: Collection[str] | None = None
) -> list[Parameter]:
    """Add an option for each parameter after the first that can be typed, and return those parameters."""
    added = []
    for parameter in parameters(function)[1:]:
        if parameter.name in skip or (only is not None and parameter.name not in only):
            continue
        if (settings := _settings(parameter)) is None:
            continue
        required, default, text = parameter.default is inspect.Parameter.empty, parameter.default, parameter.help
        text += settings.pop("remark", "")
        if not required and default is not None and default is not False:
            text += f" (default: {' '.join(map(str, default)) if isinstance(default, tuple) else str(default).lower()})"
        # What is not given is not passed, so the function's own default is the only one.
        required = settings.pop("required", required)
        group.add_argument(parameter.flag, help=text, required=required, default=argparse.SUPPRESS, **settings)
        added.append(parameter)
    return added


def add_pick_units(group: Any) -> None:
    """Add the options that settle the units of velocity picks."""
    group.add_argument("--time-unit", choices=("s", "ms"), help="The unit of times in picks, where it is in doubt.")
    group.add_argument("--velocity-unit", choices=("m", "ft"), help="Likewise, m/s or ft/s. By default --length-unit.")


def keywords(arguments: argparse.Namespace, among: Collection[Parameter]) -> tuple[dict[str, Any], list[str]]:
    """Return the keyword arguments that were given, other than sets of traces, and the files read for them."""
    values, files = {}, []
    for parameter in among:
        if parameter.is_traces or parameter.name not in arguments:
            continue
        value = getattr(arguments, parameter.name)
        if parameter.name == SOLVER:
            values.update(value)
            continue
        items = value if isinstance(value, list) else [value]
        files += [item.path for item in items if isinstance(item, File)]
        items = [item.load(arguments) if isinstance(item, File) else item for item in items]
        values[parameter.name] = items[0] if len(items) == 1 else tuple(items)
    return values, files


@dataclass(frozen=True)
class File:
    """An option's value that is still to be read from a file."""

    path: str
    kind: str

    def load(self, arguments: argparse.Namespace) -> Any:
        """Read it."""
        if self.kind == "wavelet":
            return read(self.path)
        if self.kind == "depths":
            return _read_depths(self.path)
        return _read_picks(self.path, arguments)


def word(text: str) -> Any:
    """Return the number, truth value or None that a word spells, or else the word."""
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return {"none": None, "true": True, "false": False}.get(text.lower(), text)


def _settings(parameter: Parameter) -> dict[str, Any] | None:
    """Return how argparse is to take a parameter, or None if it can only be given from Python."""
    name, kind = parameter.name, parameter.kind
    if name == SOLVER:
        return {"action": "append", "type": _assignment, "metavar": "NAME=VALUE", "remark": " May be repeated."}
    if name == "reference_offset":
        remark = " By default the largest in the file; a pipe needs it."
        return {"type": float, "metavar": "M", "required": False, "remark": remark}
    if name == "cut":
        return {"type": _cut, "metavar": "S", "remark": " Here, to vary it, give TIME:CUT,TIME:CUT,..."}
    if name == "wavelet":
        return {"type": partial(File, kind=name), "metavar": "FILE", "remark": " Here, a file with one trace."}
    if name == "water_depth" and "array_like" in kind:
        remark = " Here, a number, or a text file with two columns: position along the line and depth, in m."
        return {"type": partial(_number_or_file, kind="depths"), "metavar": "M|FILE", "remark": remark}
    if parameter.is_traces:
        remark = " Here, a file with the same traces as IN" + ("; may be repeated." if "list" in kind else ".")
        return {"action": "append", "metavar": "FILE", "remark": remark}
    if "Velocity" in kind or name == "corridor":
        settings = {"type": partial(_number_or_file, kind="picks"), "metavar": "M/S|PICKS"}
        return settings | ({"nargs": 2} if PAIR.search(kind) else {})
    if kind == "bool":
        return {"action": "store_true" if parameter.default is False else argparse.BooleanOptionalAction}
    if choices := re.match(r"\{.*?\}", kind):
        values = ast.literal_eval(f"[{choices[0][1:-1]}]")
        return {"type": word, "choices": values, "metavar": "|".join(str(value).lower() for value in values)}
    words = re.findall(r'"(\w+)"', kind) + (["none"] if "None" in kind else [])
    number = partial(_number, words=words)
    if re.match("float|int", kind) or (re.search(r"or (float|int)\b", kind) and not PAIR.search(kind)):
        metavar = "|".join(["N" if kind.startswith("int") else "X", *words])
        if "array_like" in kind and name != "start_time":
            return {"type": lambda text: [number(part) for part in text.split(",")], "metavar": "X[,X...]"}
        return {"type": number, "metavar": metavar}
    if PAIR.search(kind) and not words:
        return {"type": number, "nargs": 2, "metavar": ("A", "B") if name == "window" else ("LOW", "HIGH")}
    if re.search(r"tuple|array_like|sequence|pair of float|\(\w+, \w+\)", kind):
        return {"type": number, "nargs": "+", "metavar": "X"}
    return {"metavar": "TEXT"} if kind.startswith("str") else None


def _number(text: str, words: Collection[str] = ()) -> Any:
    value = word(text)
    if text.lower() in words or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number" + "".join(f" or {other}" for other in words))


def _number_or_file(text: str, kind: str) -> float | File:
    try:
        return float(text)
    except ValueError:
        return File(text, kind)


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.replace("-", "_"), word(value)


def _cut(text: str) -> Any:
    if ":" not in text:
        return _number(text)
    pairs = [[_number(part) for part in pair.split(":")] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or (np.diff([pair[0] for pair in pairs]) <= 0).any():
        raise argparse.ArgumentTypeError(f"{text!r} is not TIME:CUT,TIME:CUT,... with rising times")
    times, cuts = zip(*pairs)
    return partial(np.interp, xp=times, fp=cuts)


def _read_picks(path: str, arguments: argparse.Namespace) -> VelocityField:
    try:
        return read_velocity(path, time_unit=arguments.time_unit, length_unit=arguments.velocity_unit)
    except UnknownUnit:
        if arguments.length_unit is None:
            raise
        return read_velocity(path, time_unit=arguments.time_unit, length_unit=arguments.length_unit)


def _read_depths(path: str) -> tuple[np.ndarray, np.ndarray]:
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        rows = [re.sub("[;,]", " ", line) for line in file if not re.match(r"\s*[A-Za-z#]", line)]
    try:
        x, depth = np.loadtxt(rows, ndmin=2, unpack=True)
    except ValueError:
        raise ValueError(f"{path}: it must have two columns of numbers with decimal points: x and depth in m") from None
    return x, depth
