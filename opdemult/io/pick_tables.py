"""Velocity picks in a table, as people and spreadsheets save one."""

import re

import numpy as np

from opdemult.io.cells import COMMENT, EITHER, NUMBER, SEPARATORS, decimal_marks, split, to_number, words_of
from opdemult.io.pick_checks import require_located
from opdemult.io.pick_headings import LOCATION, TIME_UNITS, VELOCITY_UNITS, any_unit, role_of, unit_of
from opdemult.io.pick_values import Picks, stated_time_unit, stated_velocity_unit
from opdemult.io.tables import Row, filled_columns, spaced_headings

OTHERS = {"other velocity", "other time"}
UNIT_IN_CELL = re.compile(r"(?<=\d)\s*(m?s|k?m/s|k?ft/s)$")
TITLE = r"\b(vs|versus|against|function)\b"  # as in "Velocity vs time"


def parse_table(lines: list[str]) -> Picks:
    """Read rows of location, time and velocity. Every line with numbers in it is used or refused."""
    separator = max(SEPARATORS, key=lambda mark: sum(_count_numbers(split(line, mark)) >= 2 for line in lines))
    rows = [(number, split(line, separator)) for number, line in enumerate(lines, 1)]
    widths = [len(cells) for number, cells in rows if _count_numbers(cells) >= 2]
    if not widths:
        raise ValueError("it holds no velocity picks: no tnmo= and vnmo=, no HANDVEL cards, and no table of numbers")
    first, headings = _find_headings(lines, separator, max(set(widths), key=widths.count))
    body, blocks = _body(lines, rows, first, headings)
    columns = _columns(headings, located=any(blocks)) if headings else {}
    _require_one_table(lines, body, separator, headings)
    if not headings:
        body, columns = _unheaded(body, rows, lines)
    width = len(headings) if headings else len(columns)
    if "eta" in columns and not any(any(row[columns["eta"] :][:1]) for _, row in body):
        del columns["eta"]

    cells: dict[str, list[str]] = {role: [] for role in columns}
    for number, row in body:
        if any(NUMBER.fullmatch(cell) for cell in row[width:]):
            raise ValueError(
                f"line {number} has more than {width} values; if the decimal mark is a comma, separate the columns "
                "with semicolons"
            )
        for role, index in columns.items():
            cell = row[index] if index < len(row) else ""
            if role == "cdp" and not cell and cells[role]:
                cell = cells[role][-1]  # Merged cells give a location once.
            if headings and (match := UNIT_IN_CELL.search(cell)) and match[1] == any_unit(headings[index]):
                cell = cell[: match.start()]
            if not NUMBER.fullmatch(cell):
                raise ValueError(f"line {number}: the {role} is {cell[:30]!r}, not a number")
            cells[role].append(cell)

    title = " ".join(lines[: body[0][0] - 1])
    time_unit = unit_of(headings[columns["time"]], TIME_UNITS) if headings else None
    velocity_unit = unit_of(headings[columns["velocity"]], VELOCITY_UNITS) if headings else None
    time_unit = time_unit or stated_time_unit(title)
    velocity_unit = velocity_unit or stated_velocity_unit(title)
    small_unit = {"time": time_unit == "ms", "velocity": velocity_unit in ("m/s", "ft/s")}
    values = _values(cells, small_unit, [number for number, _ in body])
    cdp = values.get("cdp", np.array(blocks))
    numbers = [number for number, _ in body]
    picks = Picks(numbers, cdp, values["time"], values["velocity"], values.get("eta"), time_unit, velocity_unit)
    others = set(map(role_of, headings))
    named = bool(headings and re.search("rms|nmo|sta?c?k", words_of(headings[columns["velocity"]])))
    picks.is_stacking = named or "other velocity" in others
    picks.is_two_way = "other time" in others or bool(named and time_unit)
    if "cdp" not in values:
        require_located(lines, numbers, blocks)
    return picks


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(UNIT_IN_CELL.sub("", cell))) for cell in cells)


def _is_units_row(cells: list[str]) -> bool:
    return _count_numbers(cells) == 0 and any(map(any_unit, cells))


def _find_headings(lines: list[str], separator: str, width: int) -> tuple[int, list[str]]:
    """Return how many lines come before the picks and the heading of each column, or nothing if there are none."""
    found: tuple[int, list[str]] = (0, [])
    for index, line in enumerate(lines):
        text = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
        cells = split(text, separator)
        # Picks start at the first row of numbers. One with words in it is a title, unless headings came before.
        count = 0 if COMMENT.match(line) else _count_numbers(cells)
        if count >= 2 and _location(line) is None and (found[1] or count == sum(map(bool, cells))):
            break
        if separator == " " and len(cells) != width and not (found[1] and _is_units_row(cells)):
            is_title = len(text.split()) > 10 * width or re.search(TITLE, text, re.IGNORECASE)
            cells = [] if is_title else spaced_headings(text, role_of, width)
        if _location(line) is not None:
            continue
        roles_found = set(map(role_of, cells))
        if {"time", "velocity"} <= roles_found or ("cdp" in roles_found and roles_found & OTHERS):
            found = (index + 1, cells)
        elif found[1] and found[0] == index and _is_units_row(cells):
            units = cells + [""] * len(found[1])
            if separator == " " and len(cells) < len(found[1]):  # Spaces leave no empty cell under the location.
                roles = [role_of(heading) for heading in found[1]]
                units = [cells.pop(0) if cells and role in ("time", "velocity") else "" for role in roles]
            found = (index + 1, [f"{heading} {unit}" for heading, unit in zip(found[1], units)])
    return found


def _columns(headings: list[str], *, located: bool) -> dict[str, int]:
    columns: dict[str, int] = {}
    roles = [role_of(heading) for heading in headings]
    for index, role in enumerate(roles):
        if role in columns:
            raise ValueError(f"both {headings[columns[role]]!r} and {headings[index]!r} could be the {role}; keep one")
        if role is not None and role not in ("line", *OTHERS):
            columns[role] = index
    unknown = [heading for heading, role in zip(headings, roles) if role is None and heading]
    if not {"time", "velocity"} <= columns.keys() or (unknown and not located and "cdp" not in columns):
        raise ValueError(
            f"its columns are {', '.join(map(repr, filter(None, headings)))}; it needs cdp, two-way time and stacking "
            "velocity, under those names"
        )
    return columns


def _body(lines: list[str], rows: list[Row], first: int, headings: list[str]) -> tuple[list[Row], list[float]]:
    """Return the rows of picks, and for each the location of the block that it is in."""
    body: list[Row] = []
    blocks, location = [], 0.0
    for (number, cells), line in zip(rows, lines):
        if (named := _location(line)) is not None:
            location = named
        elif number <= first or COMMENT.match(line) or not re.search(r"\d", line) or line in lines[:first]:
            continue
        elif body or headings or 2 * _count_numbers(cells) > sum(map(bool, cells)):
            body.append((number, cells))
            blocks.append(location)
    if not body:
        raise ValueError("it has no rows of picks")
    return body, blocks


def _location(line: str) -> float | None:
    """Return the location that a line names for the picks under it. A row of picks names none."""
    found = LOCATION.findall(line)
    if len(found) != 1 or re.match(r"[\s\"']*[-+.]?\d", line):
        return None
    rest = re.split(r"[\s;|,]+", LOCATION.sub("", line).strip(' ";|,\t'))
    return None if not COMMENT.match(line) and _count_numbers(rest) >= max(2, len(rest) - 1) else float(found[0])


def _require_one_table(lines: list[str], body: list[Row], separator: str, headings: list[str]) -> None:
    """Refuse headings that change on the way down, and a column that names several lines."""
    rows, meaning = dict(body), [(role_of(heading), any_unit(heading)) for heading in headings]
    for number in range(body[0][0], body[-1][0]):
        if number + 1 not in rows and lines[number].strip() and lines[number] not in lines[: body[0][0]]:
            later = _find_headings(lines[number : number + 2], separator, len(body[0][1]))
            if later[0] and [(role_of(heading), any_unit(heading)) for heading in later[1]] != meaning:
                raise ValueError(f"line {number + 1} has other headings than those above it; give all picks one form")
    for index in (index for index, (role, _) in enumerate(meaning) if role == "line"):
        names = {row[index] for row in rows.values() if any(row[index : index + 1])}
        if len(names) > 1 and sorted(names) != sorted(str(row + 1) for row in range(len(rows))):  # or it counts rows
            raise ValueError(f"it holds the picks of several lines, under {headings[index]!r}; keep those of one")


def _unheaded(body: list[Row], rows: list[Row], lines: list[str]) -> tuple[list[Row], dict[str, int]]:
    """Return the rows without their empty columns, and the roles in their customary order."""
    body, width = filled_columns(body)
    advice = "head the columns cdp, time and velocity"
    if width not in (2, 3):
        raise ValueError(f"it has {width} columns without known headings; {advice}")
    above = [cells for number, cells in rows[: body[0][0] - 1] if any(cells) and _location(lines[number - 1]) is None]
    names = [cell for cell in above[-1] if cell] if above else []
    roles = ("cdp", "time", "velocity")[-width:]
    if len(names) == width and any(role_of(name) not in (None, "line", role) for name, role in zip(names, roles)):
        raise ValueError(f"its columns are {', '.join(map(repr, names))}; {advice}")
    if all(NUMBER.fullmatch(cell) for _, row in body for cell in row[-2:]):
        time, velocity = np.array([[to_number(cell) for cell in row[-2:]] for _, row in body]).T
        # Times that all start after the speed of water, beside velocities below it, suggest the other order.
        like_velocity = any(1.4 * scale <= time.min() < 8 * scale for scale in (1, 1000))
        if like_velocity and velocity.min() < (1400 if velocity.max() > 20 else 1.4):
            raise ValueError(f"its time and velocity columns could be either way round; {advice}")
        if like_velocity and width == 3 and len({row[0] for _, row in body}) == len(body) > 1:
            raise ValueError(f"its columns could be a time and two velocities, as no location repeats; {advice}")
    return body, {role: index for index, role in enumerate(roles)}


def _values(cells: dict[str, list[str]], small_unit: dict[str, bool], numbers: list[int]) -> dict[str, np.ndarray]:
    """Return each column's values, deciding for each whether 1,500 has a decimal mark or a thousands mark."""
    decimal = decimal_marks([cell for column in cells.values() for cell in column])
    values, any_grouped = {}, False
    for role in sorted(cells, key=lambda role: role == "cdp"):
        column = cells[role]
        own = decimal_marks(column)
        # Spreadsheets format each column apart, so another column's mark settles only what would be too large.
        open_cells = [
            cell
            for cell in column
            if EITHER.fullmatch(cell) and cell[-4] not in (decimal if role == "cdp" or int(cell[:-4]) >= 20 else own)
        ]
        # Left unstated, the unit follows from the size, so 1.500 km/s and 1,500 m/s come to the same.
        others = [to_number(cell) for cell in column if cell not in open_cells]
        grouped = bool(open_cells) and role != "eta" and (small_unit.get(role, False) or max(others, default=0) >= 20)
        if role == "cdp" and open_cells and not grouped:
            grouped = any_grouped or bool(decimal) or any(not cell.endswith("000") for cell in open_cells)
            if not grouped:
                line = numbers[column.index(open_cells[0])]
                raise ValueError(
                    f"line {line}: the cdp {open_cells[0]} is ambiguous; write it without a point or comma"
                )
        any_grouped |= grouped
        values[role] = np.array([to_number(cell, grouped=grouped and cell in open_cells) for cell in column])
    return values
