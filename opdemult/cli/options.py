"""Command-line options from a function's signature and its numpydoc docstring."""

import argparse
import ast
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

from opdemult.cli.values import Curve, File, assignment, number, number_or_curve, number_or_file, velocity, word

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
        remark = settings.pop("remark", "")
        text = (text.partition(" By default")[0] if "By default" in remark else text) + remark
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
        items = [item.load(arguments) if isinstance(item, File | Curve) else item for item in items]
        values[parameter.name] = items[0] if len(items) == 1 else tuple(items)
    return values, files


def _settings(parameter: Parameter) -> dict[str, Any] | None:
    """Return how argparse is to take a parameter, or None if it can only be given from Python."""
    name, kind = parameter.name, parameter.kind
    if name == SOLVER:
        return {"action": "append", "type": assignment, "metavar": "NAME=VALUE", "remark": " May be repeated."}
    if name == "reference_offset":
        remark = " By default the largest in the file; a pipe needs it."
        return {"type": float, "metavar": "M", "required": False, "remark": remark}
    if name == "cut":
        remark = " Here, to vary it, give TIME:CUT,TIME:CUT,..."
        return {"type": partial(number_or_curve, kind=name), "metavar": "S", "remark": remark}
    if name == "wavelet":
        return {"type": partial(File, kind=name), "metavar": "FILE", "remark": " Here, a file with one trace."}
    if name == "water_depth" and "array_like" in kind:
        remark = " Here, a number, or a text file with two columns: position along the line and depth, in m."
        return {"type": partial(number_or_file, kind="depths"), "metavar": "M|FILE", "remark": remark}
    if parameter.is_traces:
        remark = " Here, a file with the same traces as IN" + ("; may be repeated." if "list" in kind else ".")
        return {"action": "append", "metavar": "FILE", "remark": remark}
    if "Velocity" in kind or name == "corridor":
        remark = " Here, a number, TIME:VELOCITY,TIME:VELOCITY,... in s and m/s, or a file of picks."
        shape = {"nargs": 2, "metavar": ("LOW", "HIGH")} if PAIR.search(kind) else {"metavar": "M/S|PICKS"}
        return {"type": velocity, "remark": remark, **shape}
    if kind == "bool":
        return {"action": "store_true" if parameter.default is False else argparse.BooleanOptionalAction}
    if choices := re.match(r"\{.*?\}", kind):
        values = ast.literal_eval(f"[{choices[0][1:-1]}]")
        return {"type": word, "choices": values, "metavar": "|".join(str(value).lower() for value in values)}
    words = re.findall(r'"(\w+)"', kind) + (["none"] if "None" in kind else [])
    convert = partial(number, words=words)
    if re.match("float|int", kind) or (re.search(r"or (float|int)\b", kind) and not PAIR.search(kind)):
        metavar = "|".join(["N" if kind.startswith("int") else "X", *words])
        if "array_like" in kind and name != "start_time":
            return {"type": lambda text: [convert(part) for part in text.split(",")], "metavar": "X[,X...]"}
        return {"type": convert, "metavar": metavar}
    if PAIR.search(kind) and not words:
        return {"type": convert, "nargs": 2, "metavar": ("TRACES", "SECONDS") if name == "window" else ("LOW", "HIGH")}
    if re.search(r"tuple|array_like|sequence|pair of float|\(\w+, \w+\)", kind):
        return {"type": convert, "nargs": "+", "metavar": "X"}
    return {"metavar": "TEXT"} if kind.startswith("str") else None
