"""The pieces of HTML that a report and a notebook share."""

import base64
import html
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from opdemult.core.velocity import Velocity

LONGEST = 300  # Characters of a value in a table


def picture(figure: Figure, description: str) -> str:
    """Return a figure as an image that holds its own pixels."""
    file = io.BytesIO()
    figure.savefig(file, format="jpeg", dpi=100, pil_kwargs={"quality": 88, "subsampling": 0})
    pixels = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{text(description)}" style="max-width: 100%" src="data:image/jpeg;base64,{pixels}">'


def table(rows: Mapping[str, str]) -> str:
    """Return a table of names and values."""
    left = 'style="text-align: left; vertical-align: top; padding-right: 1em"'
    cells = (f"<tr><th {left}>{text(name)}</th><td {left}>{text(value)}</td></tr>" for name, value in rows.items())
    return f"<table>{''.join(cells)}</table>"


def brief(value: Any) -> str:
    """Return a setting as text, with a long table of numbers as its range."""
    if isinstance(value, Mapping):
        value = np.array(list(value.values()))
    if isinstance(value, np.ndarray) and value.size <= 2:
        value = tuple(value.ravel())
    if isinstance(value, Velocity) and value.time.size > 3:
        return f"{value.time.size} picks from {value.velocity.min():.0f} to {value.velocity.max():.0f} m/s"
    if isinstance(value, tuple):
        return "; ".join(map(brief, value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return f"{value.size} values from {value.min():.4g} to {value.max():.4g}"
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, 4, fractional=False, trim="-")
    return words if len(words := str(value)) <= LONGEST else f"{words[: LONGEST - 40]} ... {words[-35:]}"


def printable(words: Any) -> str:
    """Replace control characters, and bytes that belong to no character, which a file's name may hold."""
    return re.sub("[\x00-\x1f\ud800-\udfff]", "\ufffd", str(words).replace("\n", " "))


def text(words: Any) -> str:
    """Return any value as text that is safe in a page."""
    return html.escape(printable(words))
