"""A method's settings as a text file that a person can edit."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from opdemult.io.pieces import PathLike
from opdemult.io.settings_values import from_toml, to_toml
from opdemult.io.writing import replacing

VERSION = 2
# The keys of version 1 that have other names since.
RENAMED = {
    "unevenness": "statics",
    "revival": "reentry",
    "revival_level": "reentry_level",
    "revival_period": "reentry_period",
}


def write_settings(path: PathLike, settings: Mapping[str, Any]) -> None:
    """Write the keywords of a method, such as a result's ``settings``, as TOML.

    Parameters
    ----------
    path : str or path-like
        The file. One that exists is replaced once the new one is complete.
    settings : mapping
        None, numbers, strings, arrays, velocities, filters, gathers and the library's frozen dataclasses, or tuples,
        lists and dictionaries of those. Units are the method's own.

    Raises
    ------
    TypeError
        If a value cannot be stored, such as a solver or an operator. The message names its key.

    Examples
    --------
    >>> from pathlib import Path
    >>> od.io.write_settings("run.toml", {"band": (5, 60.0), "max_stretch": None})
    >>> print(Path("run.toml").read_text())
    version = 2
    band = [5, 60.0]
    max_stretch = "none"
    """
    if not isinstance(settings, Mapping):
        raise TypeError(f"settings must be a mapping, such as result.settings, not {type(settings).__name__}")
    if "version" in settings:
        raise ValueError("version cannot be a setting, since it gives the format of the file")
    text = tomlkit.dumps({"version": VERSION} | to_toml(settings, ""))
    with replacing(path) as file:
        file.write(text.encode())


def read_settings(path: PathLike) -> dict[str, Any]:
    """Read a file of `write_settings`, as keywords for the method that it came from.

    Parameters
    ----------
    path : str or path-like
        The file. It builds nothing but the library's own values, and runs no code.

    Returns
    -------
    dict
        The settings. Lists come back as tuples, and NumPy's scalars as Python's.

    Raises
    ------
    ValueError
        If the file is faulty, or from a later release. The message names the file and the key.

    Examples
    --------
    >>> od.io.write_settings("run.toml", {"velocity": od.Velocity([0, 2], [1500, 2500])})
    >>> od.io.read_settings("run.toml")
    {'velocity': Velocity(0 s: 1500 m/s, 2 s: 2500 m/s)}
    """
    text = Path(path).read_text("utf-8-sig", errors="replace")
    try:
        table = _parsed(text)
        _check_version(version := table.pop("version", None))
        table = _renamed(table) if version == 1 else table
        return {key: from_toml(value, key) for key, value in table.items()}
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        above = text.split("\n")[: int(number[1]) if number else None]
        keys = re.findall(r"^\s*([\w.]+)\s*=", "\n".join(above), re.MULTILINE)
        raise ValueError(f"it is not valid TOML{f' at or after {keys[-1]}' if keys else ''}: {error}") from None


def _renamed(value: Any) -> Any:
    if isinstance(value, dict):
        return {RENAMED.get(key, key): _renamed(item) for key, item in value.items()}
    return [_renamed(item) for item in value] if isinstance(value, list) else value


def _check_version(version: Any) -> None:
    if version is None:
        raise ValueError(f"version is missing; a settings file starts with the line 'version = {VERSION}'")
    if type(version) is not int or version < 1:
        raise ValueError(f"version must be a whole number from 1 up, not {version!r}")
    if version > VERSION:
        raise ValueError(f"version is {version}, but this release reads only up to {VERSION}; upgrade opdemult")
