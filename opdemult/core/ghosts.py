"""Which of the two sea-surface ghosts marine data still hold."""

from typing import Literal, TypeAlias

import numpy as np

Ghosts: TypeAlias = bool | Literal["one"]


def ghost_count(ghosts: Ghosts) -> int:
    """Return 2 for True, 1 for "one" and 0 for False."""
    if isinstance(ghosts, bool | np.bool_):
        return 2 * int(ghosts)
    if isinstance(ghosts, str) and ghosts == "one":
        return 1
    raise ValueError(f"ghosts must be True (both are in the data), 'one' or False (both removed), not {ghosts!r}")
