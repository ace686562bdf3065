"""Putting one gather over flat layers on even offsets of both signs, and taking results back."""

import math

import numpy as np

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.velocity import as_velocity
from opdemult.processing.offset_continuation import move_offsets

MOST_NODES_PER_TRACE = 200


class GatherGrid:
    """Even offsets around zero, for a shot or a CMP at any offsets.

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
    offset : numpy.ndarray, shape (n_nodes,)
        The nodes in m, `spacing` apart.
    spacing, trace_spacing : float
        The distance in m between nodes, and between the gather's traces.
    node : numpy.ndarray, shape (n_traces,)
        The node nearest each trace.
    """

    def __init__(self, gather: Gather, *, velocity: float, widest: float = np.inf) -> None:
        offset = require_offsets(gather, min_traces=3)
        self._gather, self._velocity = gather, as_velocity(velocity)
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
        self.offset = self.spacing * np.arange(-reach, reach + 1)
        self.node = np.rint(offset / self.spacing).astype(np.int64) + reach

        lacking = np.abs(own[:, None] + own).min(axis=1) > 0.75 * self.trace_spacing
        position, trace = np.r_[own, -own[lacking]], np.r_[alive, alive[lacking]]
        order = np.argsort(position)
        place = np.interp(self.offset, position[order], np.arange(order.size))
        self._donors = trace[order][np.array([np.floor(place), np.ceil(place)], int)]
        self._weights = np.array([1 - place % 1, place % 1])

    def to_grid(self, data: np.ndarray) -> np.ndarray:
        """Return samples of the gather's shape on the nodes."""
        traces = data[self._donors.ravel()]
        old, new = np.abs(self._distance[self._donors].ravel()), np.tile(np.abs(self.offset), 2)
        move_offsets(traces, old, new, self._gather, self._velocity)
        return np.einsum("dn,dnt->nt", self._weights.astype(data.dtype), traces.reshape(2, self.offset.size, -1))

    def from_grid(self, data: np.ndarray) -> np.ndarray:
        """Return samples on the nodes at the gather's offsets."""
        traces = data[self.node]
        move_offsets(traces, np.abs(self.offset[self.node]), self._distance, self._gather, self._velocity)
        return traces

    @property
    def _distance(self) -> np.ndarray:
        return np.abs(require_offsets(self._gather))
