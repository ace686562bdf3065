"""Reading and writing stacking velocity picks."""

import codecs
import csv
import os
import re
from pathlib import Path

import numpy as np

from opdemult.core import checks
from opdemult.core.velocity import Velocity, VelocityField
from opdemult.io.pick_cards import parse_handvel, parse_parameters
from opdemult.io.pick_tables import parse_table
from opdemult.io.pick_values import Picks, metres_per_second, seconds
from opdemult.io.trace_file import PathLike, naming
from opdemult.io.writing import replacing

LARGEST_FILE = 50_000_000


def read_velocity(path: PathLike, *, time_unit: str | None = None, length_unit: str | None = None) -> VelocityField:
    """Read stacking velocities from a Seismic Unix parameter file, HANDVEL cards or a table.

    A table may have any separator, decimal commas, a title, and its columns in any order under headings such as
    ``CDP``, ``TWT (ms)``, ``Vrms (km/s)`` and ``eta``. Without headings its columns are cdp, time and velocity, or
    only the last two. Units that are not stated follow from the size of the numbers, where that leaves no doubt.

    Parameters
    ----------
    path : str or path-like
        The file.
    time_unit : {"s", "ms"}, optional
        The unit of the times, in place of what the file says or suggests.
    length_unit : {"m", "ft"}, optional
        Whether the velocities are in metres or feet, likewise.

    Returns
    -------
    VelocityField
        In SI units, linear between the picked locations.

    Raises
    ------
    ValueError
        If a value or a unit is ambiguous or implausible. The message names the file and what to state.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("picks.par").write_text("cdp=100,300 tnmo=0,2 vnmo=1500,2000 tnmo=0,2 vnmo=1500,2400")
    >>> od.io.read_velocity("picks.par").at(200)
    Velocity(0 s: 1500 m/s, 2 s: 2200 m/s)
    """
    checks.choice("time_unit", time_unit, ("s", "ms", None))
    checks.choice("length_unit", length_unit, ("m", "ft", None))
    with open(path, "rb") as file, naming(os.fspath(path)):
        text = _decode(file.read(LARGEST_FILE + 1))
        lines = re.split(r"\r*\n|\r", text)
        if re.search(r"^[^#\n]*\b[tv]nmo\s*=", text, re.IGNORECASE | re.MULTILINE):
            picks = parse_parameters(lines)
            picks.read_units(" ".join(re.findall("#.*", text)))
        elif any(re.match(r"\s*HANDVEL\s*\d", line, re.IGNORECASE) for line in lines):
            picks = parse_handvel(lines)
            picks.read_units(text)
        else:
            try:
                picks = parse_table(lines)
            except csv.Error as error:
                raise ValueError(f"it is not a table of picks: {error}") from None
        return _field(picks, time_unit, length_unit)


def write_velocity(path: PathLike, velocity: Velocity | VelocityField, *, format: str | None = None) -> None:
    """Write stacking velocities, in s and m/s, as a Seismic Unix parameter file or a comma-separated table.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced if it exists.
    velocity : Velocity or VelocityField
        The picks. A single function is written at CDP 0.
    format : {"par", "csv"}, optional
        By default "par" for a name that ends in .par or .p, and otherwise "csv".

    Examples
    --------
    >>> od.io.write_velocity("picks.csv", od.VelocityField({100: od.Velocity([0, 2], [1500, 2500])}))
    >>> from pathlib import Path
    >>> print(Path("picks.csv").read_text())
    cdp,time (s),velocity (m/s)
    100,0,1500
    100,2,2500
    """
    checks.choice("format", format, ("par", "csv", None))
    if isinstance(velocity, Velocity):
        velocity = VelocityField({0: velocity})
    functions = checks.instance("velocity", velocity, VelocityField).functions
    names = ["tnmo", "vnmo", "eta"][: 2 + any(function.eta is not None for function in functions.values())]
    columns = {cdp: [one.time, one.velocity, one.eta_at(one.time)][: len(names)] for cdp, one in functions.items()}
    if (format or ("par" if Path(path).suffix.lower() in (".par", ".p") else "csv")) == "par":
        lines = ["# times in s, velocities in m/s", f"cdp={_listed(*functions)}"]
        lines += [f"{name}={_listed(*values)}" for table in columns.values() for name, values in zip(names, table)]
    else:
        lines = [",".join(["cdp", "time (s)", "velocity (m/s)", "eta"][: 1 + len(names)])]
        lines += [_listed(cdp, *pick) for cdp, table in columns.items() for pick in zip(*table)]
    with replacing(path) as file:
        file.write("".join(line + "\n" for line in lines).encode())


def _listed(*values: float) -> str:
    # A fourth decimal keeps a value such as 1.234 from reading as a thousand and more.
    return ",".join(re.sub(r"^([1-9]\d{0,2}\.\d{3})$", r"\g<1>0", f"{value:.10g}") for value in values)


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook; save the sheet as CSV")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    elif len(content) > 1 and 0 in (max(content[::2]), max(content[1::2])):
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if len(content) > LARGEST_FILE or "\0" in text:
        raise ValueError("it is not a text file of velocity picks")
    return text


def _field(picks: Picks, time_unit: str | None, length_unit: str | None) -> VelocityField:
    for name in ("cdp", "time", "velocity"):
        checks.finite(name, getattr(picks, name))
    if (broken := np.flatnonzero(picks.cdp % 1)).size:
        raise ValueError(
            f"line {picks.line[broken[0]]}: the cdp {picks.cdp[broken[0]]:g} is not a whole number; if that column "
            "is something else, head the columns cdp, time and velocity"
        )
    time = seconds(picks.time, time_unit or picks.time_unit)
    velocity = metres_per_second(picks.velocity, picks.velocity_unit, length_unit)
    order = np.lexsort((time, picks.cdp))
    repeat = (np.diff(picks.cdp[order]) == 0) & (np.diff(time[order]) == 0)
    if (clashes := np.flatnonzero(repeat & (np.diff(velocity[order]) != 0))).size:
        first, second = order[clashes[0] : clashes[0] + 2]
        raise ValueError(
            f"lines {picks.line[first]} and {picks.line[second]} give different velocities for one time and location"
        )
    order, functions = order[np.append(True, ~repeat)], {}
    for rows in np.split(order, np.flatnonzero(np.diff(picks.cdp[order])) + 1):
        cdp, eta = int(picks.cdp[rows[0]]), None if picks.eta is None else picks.eta[rows]
        if 0 < time[rows[-1]] < time.max() / 200:
            raise ValueError(
                f"line {picks.line[rows[-1]]}: the times at cdp {cdp} seem to be in another unit than the rest"
            )
        functions[cdp] = Velocity(time[rows], velocity[rows], eta=eta)
    return VelocityField(functions)
