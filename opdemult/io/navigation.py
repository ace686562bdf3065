"""Tables of where each shot was fired, and of how deep the water is."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from opdemult.geometry.binning import FOOT
from opdemult.geometry.projection import DEGREES, Projection
from opdemult.geometry.track import JUMP, continued
from opdemult.io.cells import words_of
from opdemult.io.pieces import PathLike, naming
from opdemult.io.tables import Table
from opdemult.io.text import read_lines

# A heading takes the first role that one of its words matches.
ROLES = {
    None: r"time|date|utc|gmt|julian|c[dm]p|receiver|rec|group|[gr][xy]|tail\w*|cable|streamer|interval"
    r"|(guns?|source|src|array|shot|tow\w*|fish|sensor|transducer) depth|depth (of )?(guns?|source)|ms|msec|twt",
    "longitude": r"lon|long|lng|longitude?|laenge|lange",
    "latitude": r"lat|latitude?|breite",
    "x": r"(s|utm)?x|(utm)?e|east(ing)?s?|rechtswert|ost|est|xcoord\w*|sourcex",
    "y": r"(s|utm)?y|(utm)?n|north(ing)?s?|hochwert|nord|ycoord\w*|sourcey",
    "depth": r"(water)?depths?|wd|swdep|bathy\w*|\w*tiefe|profondeur",
    "record": r"ffid|fldr|records?|file (no|nr|number)|ffn",
    "shot": r"shots?|shot(point|no|nr|num|number|id)|sp|spn|ep|point|fix|event|station|schuss\w*|tir",
}
FINEST_STEP = 0.05  # No fixes are so few m apart, or so many degrees.
HEADERS = {"record": ("fldr",), "shot": ("ep", "fldr")}  # where each kind of number may be in a trace header
PART, MARK = r"(\d+(?:[.,]\d+)?)", "[ :\u00b0\u00ba'\"\u2032\u2033\u2019\u201d]"  # degrees, minutes or seconds
ANGLE = re.compile(rf"([NSEW])? *([-+]?){PART}(?:(?:{MARK}+|-){PART})?(?:(?:{MARK}+|-){PART})?{MARK}*([-NSEW])?")
EXPONENT = re.compile(r"[-+]?\d[.,](\d+)[eE]\+?(\d\d?)")
# A record of UKOOA P1/90 for a source or a vessel: its shot point, easting and northing, and the depth
P190 = re.compile(r"([SV]).{18}([ \d]{5}\d)[ \d.]{9}[NS ][ \d.]{10}[EW ]([ \d.-]{9})([ \d.-]{9})([ \d.]{0,6})")


@dataclass(frozen=True)
class Navigation:
    """Map points in m, of the shape (2, n), at rising shot numbers, which are those of one of some trace `headers`."""

    shot: np.ndarray
    points: np.ndarray
    depth: np.ndarray  # NaN where it is not given
    headers: tuple[str, ...]
    projection: Projection | None  # if the table has angles
    other: "Navigation | None" = None  # the same by shot point, if this is by field record and the table has both

    def covers(self, shots: np.ndarray) -> np.ndarray:
        """Mark the shots that lie among the fixes, or beyond them by no more than they are apart."""
        step = np.median(np.diff(self.shot))
        return (shots >= self.shot[0] - step) & (shots <= self.shot[-1] + step)

    def at(self, shots: np.ndarray) -> np.ndarray:
        """Return the map points of some shots, between the fixes if need be."""
        return np.array([continued(shots, self.shot, row) for row in self.points])


def read_navigation(path: PathLike, metres: float = 1.0) -> Navigation:
    """Read a table of shot numbers and positions. `metres` is the length of its unit, unless its headings name one."""
    with naming(os.fspath(path)):
        lines = read_lines(path)
        table = _p190(lines) or Table.of(lines, _role, _places_shots, ("shot", "x", "y"))
        if "record" not in table.cells:
            return _fixes(table, "shot", metres)
        found = _fixes(table, "record", metres)
        with suppress(ValueError):  # Shot points are not needed then, and may be anything.
            found = replace(found, other=_fixes(table, "shot", metres) if "shot" in table.cells else None)
        return found


def _fixes(table: Table, kind: str, metres: float) -> Navigation:
    shot, (points, projection) = table.numbers(kind, whole=True), _points(table, metres)
    depth = np.abs(_lengths(table, "depth", metres)) if "depth" in table.cells else np.nan * shot
    line, rows = np.array(table.lines), np.flatnonzero(np.isfinite(points).any(axis=0))
    if (broken := rows[np.isnan(shot + points.sum(axis=0))[rows]]).size:
        raise ValueError(f"line {line[broken[0]]} lacks its shot or one of its coordinates")
    rows = rows[np.argsort(shot[rows], kind="stable")]
    is_repeat, moved = np.diff(shot[rows]) == 0, np.diff(points[:, rows]).any(axis=0)
    if (twins := np.flatnonzero(is_repeat & moved)).size:
        one, other = rows[twins[0] : twins[0] + 2]
        raise ValueError(
            f"lines {line[one]} and {line[other]} put shot {shot[one]:g} in different places; keep one line of the "
            "survey, and one point of the ship"
        )
    if rows.size > 1 and projection is None:
        _require_digits(table, rows)
    rows = rows[np.append(True, moved)[: rows.size]]  # A position that is repeated is an old fix.
    if rows.size < 2:
        raise ValueError("it must give two shots in different places")
    if (wild := wild_fixes(shot[rows], points[:, rows])).any():
        row = rows[wild.argmax()]
        raise ValueError(f"line {line[row]} puts shot {shot[row]:g} far from its neighbours; mend or delete it")
    return Navigation(shot[rows], points[:, rows], depth[rows], HEADERS[kind], projection)


def read_depths(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """Read a table of positions along a line, and water depths, both in m."""

    def role(heading: str) -> str | None:
        return "x" if re.search("position|distance", words_of(heading)) else _role(heading)

    with naming(os.fspath(path)):
        table = Table.of(read_lines(path), role, {"x", "depth"}.issubset, ("x", "depth"))
        x, depth = (_lengths(table, name, 1.0) for name in ("x", "depth"))
    return x[known := np.isfinite(x + depth)], depth[known]


def wild_fixes(shot: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Mark the fixes that the ship would have had to race to, and from, as a slip of the hand or of the GPS gives."""
    if shot.size < 4:
        return np.zeros(shot.size, bool)
    speed = np.hypot(*np.diff(points)) / np.diff(shot)
    is_fast = speed > JUMP * np.median(speed)
    return np.append(~is_fast[1], is_fast) & np.append(is_fast, ~is_fast[-2])


def looks_like_degrees(points: np.ndarray) -> bool:
    """Say whether fixes that pass for lengths are in the range of angles, and too close together for metres."""
    return bool(np.abs(points).max() <= 360 and np.median(np.hypot(*np.diff(points))) < FINEST_STEP)


def _require_digits(table: Table, rows: np.ndarray) -> None:
    """Refuse a coordinate that a spreadsheet has rounded, as to 6.71E+06, by more than the fixes are apart."""
    step = np.hypot(*(np.ptp(table.numbers(name)[rows]) for name in "xy")) / (rows.size - 1)
    for name in "xy":
        found = [EXPONENT.fullmatch(table.cells[name][row]) for row in rows]
        if min(10.0 ** (int(each[2]) - len(each[1])) if each else 0 for each in found) > step:
            raise ValueError(
                f"line {table.lines[rows[0]]}: the {name} {table.cells[name][rows[0]]} has too few digits to place a "
                "shot; save that column as plain numbers"
            )


def _role(heading: str) -> str | None:
    words = words_of(heading)
    return next((role for role, names in ROLES.items() if re.search(rf"\b({names})\b", words)), None)


def _places_shots(roles: set[str]) -> bool:
    return bool(roles & HEADERS.keys()) and (roles >= {"x", "y"} or roles >= {"longitude", "latitude"})


def _p190(lines: list[str]) -> Table | None:
    """Return the records of the source, or else those of the vessel."""
    found = [(number, match) for number, line in enumerate(lines, 1) if (match := P190.match(line))]
    if not (found := [each for each in found if each[1][1] == "S"] or found):
        return None
    cells = {role: [match[k].strip() for _, match in found] for k, role in enumerate(("shot", "x", "y", "depth"), 2)}
    return Table([number for number, _ in found], cells, dict.fromkeys(cells, ""), True, {"."})


def _lengths(table: Table, role: str, metres: float) -> np.ndarray:
    units = {
        r"km|kilomet\w+": 1000.0,
        r"cm|centimet\w+": 0.01,
        r"dm|decimet\w+": 0.1,
        r"fm|fathoms?": 6 * FOOT,
        r"ftus|us ?ft|us survey": 1200 / 3937,
        r"ft|feet|foot": FOOT,
        r"m|met[er]+s": 1.0,
    }
    heading = words_of(table.headings[role])
    return table.numbers(role) * next(
        (size for name, size in units.items() if re.search(rf"\b({name})\b", heading)), metres
    )


def _points(table: Table, metres: float) -> tuple[np.ndarray, Projection | None]:
    """Return map points, which are NaN where there was no fix."""
    names = ("longitude", "latitude")
    if table.cells.keys() >= {"x", "y"}:
        points = np.array([_lengths(table, name, metres) for name in "xy"])
        known = points[:, np.isfinite(points).all(axis=0) & points.any(axis=0)]
        if known.shape[1] < 2:
            return points, None
        if np.hypot(*known).min() > np.hypot(*np.ptp(known, axis=1)):  # So far from the origin, zeros mean no fix.
            points[:, ~points.any(axis=0)] = np.nan
        if not looks_like_degrees(known):
            return points, None
        if not table.is_headed:
            raise ValueError("its positions look like degrees; head the columns shot, longitude and latitude")
        names = ("x", "y")
    angles = np.array([[_degrees(*each) for each in zip(table.lines, table.cells[name])] for name in names])
    angles[:, ~angles.any(axis=0)] = np.nan
    known = angles[:, np.isfinite(angles).all(axis=0)]
    if not known.size or np.abs(known[1]).max() > 90 or not (projection := Projection.around(known, DEGREES)):
        raise ValueError("its longitudes and latitudes must be in degrees, as in 60.504 or 60 30 14.4 N")
    return projection.to_metres(angles), projection


def _degrees(line: int, cell: str) -> float:
    if not cell:
        return np.nan
    if re.fullmatch(r"[-+]?\d[.,]\d+[eE][-+]?\d+", cell):
        return float(cell.replace(",", "."))
    if not (match := ANGLE.fullmatch(cell.upper())):
        raise ValueError(f"line {line}: {cell[:30]!r} is not an angle")
    size = sum(float(part.replace(",", ".")) / 60**k for k, part in enumerate(match.groups()[2:5]) if part)
    return -size if match[2] == "-" or (match[1] or match[6]) in ("S", "W", "-") else size
