"""Columns of numbers under headings, as people and spreadsheets save them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from opdemult.io.cells import COMMENT, EITHER, NUMBER, SEPARATORS, decimal_marks, split, to_number

MISSING = re.compile(r"nan|#?n/?a|#nv|null|-", re.IGNORECASE)
HEMISPHERES = {"latitude": {"N", "S"}, "longitude": {"E", "W"}}
Role = Callable[[str], str | None]
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The cells under each heading that has a role, and the number of each row's line."""

    lines: list[int]
    cells: dict[str, list[str]]
    headings: dict[str, str]
    is_headed: bool
    decimal: set[str]  # the marks that the table shows to be decimal

    @classmethod
    def of(cls, lines: list[str], role_of: Role, needed: Callable[[set[str]], bool], usual: Sequence[str]) -> "Table":
        """Find the first row whose roles are those `needed`. Without one, the columns have the `usual` roles."""
        separator, first, headings = _find_headings(lines, role_of, needed)
        rows = [(number, split(line, separator)) for number, line in enumerate(lines, 1)]
        body = [
            (number, cells)
            for (number, cells), line in zip(rows[first:], lines[first:])
            if not COMMENT.match(line) and _count_values(cells) and line not in lines[:first]
        ]
        if not headings:
            body, headings = _unheaded(body, rows, usual), list(usual)
        if not body:
            raise ValueError("it has headings, but no rows of numbers")
        if first and first < body[0][0] - 1 and len(units := rows[first][1]) == len(headings):
            headings = [f"{heading} {unit}" for heading, unit in zip(headings, units)]
        columns: dict[str, int] = {}
        roles = list(map(role_of, headings))
        for index, role in enumerate(roles):
            if _joined_hemispheres(body, index, roles[index - 1] if index else None):
                continue
            if role in columns:
                raise ValueError(
                    f"both {headings[columns[role]]!r} and {headings[index]!r} could be the {role}; delete one column"
                )
            columns |= {role: index} if role else {}
        for number, cells in body:
            if _count_values(cells[len(headings) :]) or (separator == " " and len(cells) < len(headings)):
                raise ValueError(
                    f"line {number} has {len(cells)} values under {len(headings)} headings; if some have a comma or a "
                    "space in them, separate the columns with semicolons"
                )
        found = {role: ["".join(cells[index : index + 1]) for _, cells in body] for role, index in columns.items()}
        found = {role: ["" if MISSING.fullmatch(cell) else cell for cell in column] for role, column in found.items()}
        numbers = [cell for column in found.values() for cell in column if NUMBER.fullmatch(cell)]
        # A mark that groups thousands shows that the other is decimal.
        decimal = decimal_marks(numbers) or {
            other for mark, other in (",.", ".,") if any(c.count(mark) > 1 for c in numbers)
        }
        named = {role: headings[index] for role, index in columns.items()}
        return cls(
            [number for number, _ in body], found, named, bool(first), decimal or ({"."} if separator == "," else set())
        )

    def numbers(self, role: str, *, whole: bool = False, small: bool = False) -> np.ndarray:
        """Return a column, with NaN for its empty cells. In a `whole` one 1.500 has thousands, in a `small` one not."""
        column = self.cells[role]
        for line, cell in zip(self.lines, column):
            if cell and not NUMBER.fullmatch(cell):
                raise ValueError(f"line {line}: the {role} is {cell[:30]!r}, not a number")
        decimal, values = decimal_marks(column) or self.decimal, []
        for line, cell in zip(self.lines, column):
            is_open = bool(EITHER.fullmatch(cell.lstrip("+-"))) and not small
            if is_open and not (whole or decimal):
                raise ValueError(f"line {line}: the {role} {cell} is ambiguous; give it other decimals, or none")
            grouped = is_open and cell[-4] not in (
                decimal_marks(column) if whole and not _all_round(column) else decimal
            )
            size = to_number(cell.lstrip("+-"), grouped=grouped) if cell else np.nan
            values.append(-size if cell.startswith("-") else size)
        return np.array(values)


def _joined_hemispheres(body: list[Row], index: int, before: str | None) -> bool:
    """Join a column of letters such as N and S to the angles before it, and say whether it was one."""
    rows = [cells for _, cells in body if any(cells[index : index + 1])]
    if not rows or not {cells[index].upper() for cells in rows} <= HEMISPHERES.get(before or "", set()):
        return False
    for cells in rows:
        cells[index - 1] += cells[index] if cells[index - 1] else ""
    return True


def _all_round(column: list[str]) -> bool:
    return all(cell.endswith("000") for cell in column if cell)


def _count_values(cells: list[str]) -> int:
    return sum(bool(re.match(r"[-+]?[.,]?\d|[NSEW] \d|#", cell)) for cell in cells)


def _find_headings(lines: list[str], role_of: Role, needed: Callable[[set[str]], bool]) -> tuple[str, int, list[str]]:
    """Return the separator, how many lines come before the rows, and the headings if there are any."""
    some = lines[:200]
    counts = {mark: [_count_values(split(line, mark)) for line in some] for mark in SEPARATORS}
    clean = {
        mark: sum(sum(map(bool, map(NUMBER.fullmatch, split(line, mark)))) >= 2 for line in some) for mark in counts
    }
    found = None
    for separator in sorted(SEPARATORS, key=lambda mark: -clean[mark]):
        if not (widths := [len(split(line, separator)) for line, n in zip(some, counts[separator]) if n >= 2]):
            continue
        for index, line in enumerate(some):
            text = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
            cells = (
                spaced_headings(text, role_of, max(set(widths), key=widths.count))
                if separator == " "
                else split(text, separator)
            )
            if needed({role for role in map(role_of, cells) if role}):
                found = separator, index + 1, cells
            elif found and counts[separator][index] >= 2:
                break
        if found:
            return found
    return max(SEPARATORS, key=clean.__getitem__), 0, []


def spaced_headings(text: str, role_of: Role, width: int) -> list[str]:
    """Return so many headings, which are separated by spaces and may have spaces in them, or else none."""
    joined: list[str] = []
    for word in re.findall(r'"[^"]*"|[(\[].*?[)\]]|\S+', text):
        if joined and (word[0] in "([" or role_of(word) in (None, role_of(joined[-1])) or not role_of(joined[-1])):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    ways = re.findall(r'(?:"[^"]*"|\S+)(?: *[(\[].*?[)\]])?', text), re.split(r"\s{2,}|\t", text.strip()), joined
    return next((cells for cells in ways if len(cells) == width), [])


def _unheaded(body: list[Row], rows: list[Row], usual: Sequence[str]) -> list[Row]:
    """Return the rows of numbers without their empty columns, if those are as many as is usual."""
    advice = f"head the columns {', '.join(usual[:-1])} and {usual[-1]}"
    starts = [number for number, cells in body if 1 < _count_values(cells) == sum(map(bool, cells))]
    if not starts:
        raise ValueError(f"it holds no table of numbers under known headings; {advice}")
    body, width = filled_columns([row for row in body if row[0] >= starts[0]])
    above = [[cell for cell in cells if cell] for _, cells in rows[: starts[0] - 1] if any(cells)]
    if above and len(above[-1]) == width:
        raise ValueError(f"its columns are {', '.join(map(repr, above[-1]))}; {advice}")
    if width != len(usual):
        raise ValueError(f"it has {width} columns without known headings; {advice}")
    return body


def filled_columns(body: list[Row]) -> tuple[list[Row], int]:
    """Return rows without the columns that are empty in all, and how many columns remain."""
    used = [k for k in range(max(len(cells) for _, cells in body)) if any(any(cells[k : k + 1]) for _, cells in body)]
    return [(number, ["".join(cells[k : k + 1]) for k in used]) for number, cells in body], len(used)
