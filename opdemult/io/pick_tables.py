"""Velocity picks in a table, as people and spreadsheets save one."""

import csv
import re
import unicodedata

import numpy as np

from opdemult.io.pick_values import (
    EITHER,
    NUMBER,
    Picks,
    decimal_marks,
    stated_time_unit,
    stated_velocity_unit,
    to_number,
)

SEPARATORS = (";", "\t", "|", ",", " ")
# A heading takes the first role that one of its words matches.
ROLES = {
    "ignored": r"v?int|interval|dix|v?avg|average|depth|owt|one",
    "eta": r"eta|anellipticity",
    "velocity": r"v|v?(rms|nmo|stk|stack)|vels?|veloc\w*|\w*geschwindigkeit|vitesse|speed",
    "time": r"t|tnmo|twt+|tau|times?|traveltime|\w*zeit|temps|tiempo|tempo",
    "cdp": r"c[dm]p(s|no|nr|num|number)?|location|ensemble",
}
TIME_UNITS = {"ms": r"\b(ms|msecs?|milliseconds?)\b", "s": r"\b(s|secs?|seconds?)\b"}
VELOCITY_UNITS = {
    "km/s": r"\b(km ?(per )?s(ec)?|kmps|m ms)\b",
    "kft/s": r"\b(kft ?(per )?s(ec)?|ft ms)\b",
    "ft/s": r"\b(ft|feet|fts|fps|ftps|f s)\b",
    "m/s": r"\b(m ?(per )?s(ec)?|mps|met(er|re)s)\b",
}
LOCATION = re.compile(r"\W*c[dm]p\W*(\d+)\W*", re.IGNORECASE)  # a line that heads a block of pairs
# A spreadsheet's #N/A, #DIV/0! or #### is a broken cell, and must not make its row vanish as a comment.
COMMENT = re.compile(r"\s*(?!#(N/A|NV|[A-Z/0]+[!?]|##+[;,\t|]))(#|%|!|\*|//)")
UNIT_IN_CELL = re.compile(r"(?<=\d)\s*(m?s|k?m/s|k?ft/s)$")
Row = tuple[int, list[str]]


def parse_table(lines: list[str]) -> Picks:
    """Read rows of location, time and velocity. Every line with numbers in it is used or refused."""
    separator = max(SEPARATORS, key=lambda mark: sum(_count_numbers(_split(line, mark)) >= 2 for line in lines))
    rows = [(number, _split(line, separator)) for number, line in enumerate(lines, 1)]
    widths = [len(cells) for number, cells in rows if _count_numbers(cells) >= 2]
    if not widths:
        raise ValueError("it holds no velocity picks: no tnmo= and vnmo=, no HANDVEL cards, and no table of numbers")
    first, headings = _find_headings(lines, separator, max(set(widths), key=widths.count))
    columns = _columns(headings) if headings else {}
    body, blocks = _body(lines, rows, first, headings)
    if not headings:
        body, columns = _unheaded(body, rows, lines)
    width = len(headings) if headings else len(columns)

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
            if headings and (match := UNIT_IN_CELL.search(cell)) and match[1] == _any_unit(headings[index]):
                cell = cell[: match.start()]
            if not NUMBER.fullmatch(cell):
                raise ValueError(f"line {number}: the {role} is {cell[:30]!r}, not a number")
            cells[role].append(cell)

    title = " ".join(lines[: body[0][0] - 1])
    time_unit = _unit(headings[columns["time"]], TIME_UNITS) if headings else None
    velocity_unit = _unit(headings[columns["velocity"]], VELOCITY_UNITS) if headings else None
    time_unit = time_unit or stated_time_unit(title)
    velocity_unit = velocity_unit or stated_velocity_unit(title)
    small_unit = {"time": time_unit == "ms", "velocity": velocity_unit in ("m/s", "ft/s")}
    values = _values(cells, small_unit, [number for number, _ in body])
    cdp = values.get("cdp", np.array(blocks))
    numbers = [number for number, _ in body]
    return Picks(numbers, cdp, values["time"], values["velocity"], values.get("eta"), time_unit, velocity_unit)


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\u2212", "-")
    if not COMMENT.match(line):
        line = re.sub(r"\s#\s.*", "", line)
    if separator == " ":
        cells = re.findall(r'"[^"]*"|[^ \t]+', line)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(UNIT_IN_CELL.sub("", cell))) for cell in cells)


def _words(heading: str) -> str:
    plain = unicodedata.normalize("NFKD", heading.replace("\u03b7", "eta")).encode("ascii", "ignore").decode()
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).lower()))


def _role(heading: str) -> str | None:
    words = _words(heading).split()
    if words[:1] in (["cdp"], ["cmp"]) and {"x", "y"} & set(words):
        return None
    return next((role for role, names in ROLES.items() if any(re.fullmatch(names, word) for word in words)), None)


def _unit(heading: str, units: dict[str, str]) -> str | None:
    return next((unit for unit, pattern in units.items() if re.search(pattern, _words(heading))), None)


def _any_unit(heading: str) -> str | None:
    return _unit(heading, VELOCITY_UNITS if _role(heading) == "velocity" else TIME_UNITS | VELOCITY_UNITS)


def _is_units_row(cells: list[str]) -> bool:
    return _count_numbers(cells) == 0 and any(map(_any_unit, cells))


def _find_headings(lines: list[str], separator: str, width: int) -> tuple[int, list[str]]:
    """Return how many lines come before the picks and the heading of each column, or nothing if there are none."""
    found: tuple[int, list[str]] = (0, [])
    for index, line in enumerate(lines):
        text = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
        cells = _split(text, separator)
        # Picks start at the first row of numbers. One with words in it is a title, unless headings came before.
        count = 0 if COMMENT.match(line) else _count_numbers(cells)
        if count >= 2 and (found[1] or count == sum(map(bool, cells))):
            break
        if separator == " " and len(cells) != width and not (found[1] and _is_units_row(cells)):
            cells = _join_words(text, width)
        if {"time", "velocity"} <= set(map(_role, cells)) or {"cdp", "ignored"} <= set(map(_role, cells)):
            found = (index + 1, cells)
        elif found[1] and found[0] == index and _is_units_row(cells):
            units = cells + [""] * len(found[1])
            if separator == " " and len(cells) < len(found[1]):  # Spaces leave no empty cell under the location.
                roles = [_role(heading) for heading in found[1]]
                units = [cells.pop(0) if cells and role in ("time", "velocity") else "" for role in roles]
            found = (index + 1, [f"{heading} {unit}" for heading, unit in zip(found[1], units)])
    return found


def _join_words(text: str, width: int) -> list[str]:
    """Return headings that are separated by spaces and may have spaces in them."""
    if len(cells := re.split(r"\s{2,}|\t", text.strip())) == width:
        return cells
    cells = []
    for word in re.findall(r"[(\[].*?[)\]]|\S+", text):
        if cells and (word[0] in "([" or _role(word) in (None, _role(cells[-1])) or _role(cells[-1]) is None):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells if len(cells) == width else []


def _columns(headings: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    roles = [_role(heading) for heading in headings]
    for index, role in enumerate(roles):
        if role in columns:
            raise ValueError(f"both {headings[columns[role]]!r} and {headings[index]!r} could be the {role}; keep one")
        if role not in (None, "ignored"):
            columns[role] = index
    unknown = [heading for heading, role in zip(headings, roles) if role is None and heading]
    if not {"time", "velocity"} <= columns.keys() or (unknown and "cdp" not in columns):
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
        if block := LOCATION.fullmatch(line):
            location = float(block[1])
        elif number <= first or COMMENT.match(line) or not re.search(r"\d", line) or line in lines[:first]:
            continue
        elif body or headings or 2 * _count_numbers(cells) > sum(map(bool, cells)):
            body.append((number, cells))
            blocks.append(location)
    if not body:
        raise ValueError("it has no rows of picks")
    return body, blocks


def _unheaded(body: list[Row], rows: list[Row], lines: list[str]) -> tuple[list[Row], dict[str, int]]:
    """Return the rows without their empty columns, and the roles in their customary order."""
    used = [
        index for index in range(max(len(row) for _, row in body)) if any(any(r[index : index + 1]) for _, r in body)
    ]
    body = [(number, [row[index] if index < len(row) else "" for index in used]) for number, row in body]
    advice = "head the columns cdp, time and velocity"
    if len(used) not in (2, 3):
        raise ValueError(f"it has {len(used)} columns without known headings; {advice}")
    above = [
        cells for number, cells in rows[: body[0][0] - 1] if any(cells) and not LOCATION.fullmatch(lines[number - 1])
    ]
    names = [cell for cell in above[-1] if cell] if above else []
    roles = ("cdp", "time", "velocity")[-len(used) :]
    if len(names) == len(used) and any(_role(name) not in (None, role) for name, role in zip(names, roles)):
        raise ValueError(f"its columns are {', '.join(map(repr, names))}; {advice}")
    if all(NUMBER.fullmatch(cell) for _, row in body for cell in row[-2:]):
        time, velocity = np.array([[to_number(cell) for cell in row[-2:]] for _, row in body]).T
        # Times that all start after the speed of water, beside velocities below it, suggest the other order.
        like_velocity = any(1.4 * scale <= time.min() < 8 * scale for scale in (1, 1000))
        if like_velocity and velocity.min() < (1400 if velocity.max() > 20 else 1.4):
            raise ValueError(f"its time and velocity columns could be either way round; {advice}")
        if like_velocity and len(used) == 3 and len({row[0] for _, row in body}) == len(body) > 1:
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
