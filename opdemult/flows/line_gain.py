"""The change with offset that balancing or AGC took from a line, as its multiples show it."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.errors import TooFewTraces, quietly
from opdemult.core.line import ShotLine
from opdemult.estimates.editing.edits import Edits, rescaled
from opdemult.flows.gather import LEAST_FOLD
from opdemult.geometry.sea import Sea
from opdemult.methods.surface.srme import srme

SHOTS = 5  # What structure does to one of them differs from shot to shot.


def with_true_sizes(edits: Edits, sea: Sea) -> Edits:
    """Return the edits with the gain along the cable under which a few shots best predict their multiples."""
    data, levels = edits.data.sample(SHOTS), edits.levels.sample(SHOTS)
    distance, gains = np.unique(np.abs(data.offset)), []
    for x, shot, level in zip(data.source_x, data, levels):
        if (alive := shot.live.any(axis=1)).sum() < LEAST_FOLD:
            continue
        with contextlib.suppress(TooFewTraces), quietly():
            fit: Any = srme(rescaled(shot, level), sea=sea, water_depth=float(sea.floor(x))).solution
            order = np.flatnonzero(alive)[np.argsort(np.abs(shot.offset[alive]))]
            gains.append(np.interp(distance, np.abs(shot.offset[order]), fit.statics[0, order]))
    if not gains:
        return edits
    return replace(edits, levels=edits.levels.map(partial(_divided, distance, np.median(gains, axis=0)), label="gain"))


def _divided(distance: np.ndarray, gain: np.ndarray, levels: ShotLine) -> ShotLine:
    return levels / np.interp(np.abs(levels.offset), distance, gain)[..., None].astype(levels.dtype)
