"""Putting one gather over flat layers on even offsets of both signs, and taking results back."""

import math

import numpy as np
import scipy.sparse

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.velocity import as_velocity
from opdemult.geometry.grid import Grid

MOST_NODES_PER_TRACE = 200


class GatherGrid(Grid):
    """One row of even offsets around zero, for a shot or a CMP at any offsets.

    What a side lacks is mirrored from the other. Each node then blends the two traces around it, moved to its offset
    at `velocity`, which fills the near offsets and keeps water-borne events from aliasing.

    Parameters
    ----------
    gather : Gather
        At least three live traces.
    velocity : float
        The moveout velocity in m/s.
    widest : float, optional
        The traces' spacing is divided until it is no more than this, in m.

    Attributes
    ----------
    trace_spacing : float
        The distance in m between the gather's traces.
    """

    def __init__(self, gather: Gather, *, velocity: float, widest: float = np.inf) -> None:
        offset = require_offsets(gather, min_traces=3)
        self.data, self.velocity, self._distance = gather, as_velocity(velocity), np.abs(offset)
        alive = np.flatnonzero(gather.live.any(axis=1)) if gather.live.any() else np.arange(gather.n_traces)
        alive = alive[np.unique(offset[alive], return_index=True)[1]]
        own = offset[alive]
        self.trace_spacing = float(np.median(np.diff(own if own.size > 1 else np.unique(offset))))
        self.spacing = self.trace_spacing / max(math.ceil(self.trace_spacing / widest - 1e-6), 1)
        reach = round(np.abs(offset).max() / self.spacing)
        if reach > MOST_NODES_PER_TRACE * gather.n_traces:
            raise ValueError(
                f"offsets reach {np.abs(offset).max():g} m, too far for {gather.n_traces} traces on nodes "
                f"{self.spacing:g} m apart; look for a wild offset, or give a wider grid"
            )
        self.reach, self.banded, self.x, self.shots = reach, True, np.zeros(1), range(1)
        self.offset = self.spacing * np.arange(-reach, reach + 1)[None]
        self.place = np.zeros(offset.size, np.int64), np.rint(offset / self.spacing).astype(np.int64) + reach
        self.filled, self.recorded = np.ones(self.offset.shape, bool), np.zeros(self.offset.shape, bool)
        self.recorded[0, self.place[1][alive]] = True

        lacking = np.abs(own[:, None] + own).min(axis=1) > 0.75 * self.trace_spacing
        position, trace = np.r_[own, -own[lacking]], np.r_[alive, alive[lacking]]
        order = np.argsort(position)
        between = np.interp(self.offset[0], position[order], np.arange(order.size))
        neighbours = trace[order][np.r_[np.floor(between), np.ceil(between)].astype(int)]
        terms = np.r_[1 - between % 1, between % 1], (np.tile(np.arange(between.size), 2), neighbours)
        self._weights = scipy.sparse.csr_array(terms, shape=(between.size, offset.size))
        self._returns = scipy.sparse.eye_array(offset.size, format="csr")
