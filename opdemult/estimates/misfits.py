"""The samples of a gather or a line on which filters and statics are fitted, and the primaries' shapes there."""

from dataclasses import replace
from typing import Any

import numpy as np

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine
from opdemult.core.subsets import spread
from opdemult.core.traces import Traces
from opdemult.core.velocity import Velocity
from opdemult.operators.moveout.normal_moveout import arrivals
from opdemult.processing.nmo import moveout_operator
from opdemult.schemes.misfit import WINDOW, Misfit

SAMPLES_PER_PERIOD = 3.0  # A misfit learns nothing more from finer samples.
FEWEST_ROWS = 100  # Unless the record is so short that a filter could fit the few that are left.
END_PERIODS = 3.0  # So near the record's end, a filter or a delay would need samples from beyond it.
MAX_STRETCH = 0.7  # Beyond it a primary is no longer flat.
# Neighbours say much the same. A gather's filters are fitted on so many periods in all, from so many traces,
PERIODS, TRACES = 1500, (12, 18)
SHOT_TRACES, SHOTS = 16, 6  # and a line's on so many traces of so many shots.
SAMPLES = 100_000  # Or on so many samples, where traces have no offsets.


def flat_misfit(
    gather: Gather,
    velocity: Velocity | None,
    period: float,
    n_terms: int,
    traces: np.ndarray | None = None,
    start: float = -np.inf,
) -> Misfit:
    """Return the misfit after normal moveout, in which primaries are `n_terms` polynomials in squared offset.

    It holds some `traces`, by default all that are live, from the zero-offset time `start` on. Without a velocity the
    gather is corrected already. Times are in s.
    """
    traces = by_distance(gather, gather.live.any(axis=1)) if traces is None else traces
    some, samples = gather[traces], period / gather.dt
    stride = max(min(round(samples / SAMPLES_PER_PERIOD), gather.n_samples // FEWEST_ROWS), 1)
    rows = np.flatnonzero(np.rint(gather.time / gather.dt) % stride == 0)
    position = np.broadcast_to(rows.astype(float), (traces.size, rows.size))
    if velocity is not None and rows.size > 1:
        arrival, kept, _ = arrivals(require_offsets(some), velocity, gather.time[rows], MAX_STRETCH)
        position = np.where(kept, rows[0] + stride * arrival, -1)
    position = position.T[gather.time[rows] > start].clip(max=gather.n_samples - 1)
    live = (position >= 4) & (position < gather.n_samples - max(min(END_PERIODS * samples, gather.n_samples / 8), 4))
    live &= some.live[np.arange(traces.size), np.maximum(position, 0).astype(int)]
    position, live = position[live.any(axis=1)], live[live.any(axis=1)]
    flat = np.ascontiguousarray(_polynomials(np.abs(require_offsets(some)), live, n_terms), np.float32)
    return Misfit(np.broadcast_to(traces, live.shape), position, live, gather.n_samples, samples / stride, flat)


def filter_misfit(
    data: Gather | ShotLine, trusted: np.ndarray, velocity: Velocity, period: float, start: float
) -> Misfit:
    """Return the `flat_misfit` of a few of the `trusted` traces, which on a line come from a few of its shots."""
    trusted = trusted | ~trusted.any()  # Dead traces then give a misfit with no live sample.
    if isinstance(data, Gather):
        count = round(np.clip(PERIODS * period / max(data.time[-1] - start, period), *TRACES))
        return flat_misfit(data, velocity, period, 2, by_distance(data, trusted, min(count, trusted.sum())), start)
    counts = trusted.sum(axis=1)
    parts: list[Misfit] = []
    full = np.flatnonzero(counts >= 0.3 * counts.max())
    for shot in full[np.argsort(data.source_x[full])][spread(full.size, SHOTS)]:
        traces = by_distance(data[shot], trusted[shot], min(SHOT_TRACES, counts[full].min()))
        misfit = flat_misfit(data[shot], velocity, period, 2, traces[:: (-1) ** len(parts)], start)
        parts.append(replace(misfit, trace=misfit.trace + shot * data.shape[1]))
    return _side_by_side(parts)


def _side_by_side(parts: list[Misfit]) -> Misfit:
    """Join shots at equal times: they repeat each other's primaries, so one is no test of a fit to another."""
    rows = np.s_[: min(len(part.live) for part in parts)]
    trace, position, live = (
        np.hstack([getattr(p, name)[rows] for p in parts]) for name in ("trace", "position", "live")
    )
    flat = np.einsum("stin,sr->tsirn", [part.flat[rows] for part in parts], np.eye(len(parts), dtype=np.float32))
    flat = flat.reshape(len(live), 2 * len(parts), live.shape[1])
    return replace(parts[0], trace=trace, position=position, live=live, flat=flat)


def plain_misfit(live: np.ndarray, period: float, most: int = SAMPLES) -> Misfit:
    """Return the misfit of about so many live samples as they are, in runs of traces. `period` is in samples."""
    rows = live.reshape(-1, live.shape[-1])
    alive, stride = np.flatnonzero(rows.any(axis=1)), max(round(period / SAMPLES_PER_PERIOD), 1)
    stride = stride if alive.size * rows.shape[1] > most else 1
    traces = alive[spread(alive.size, most * stride // rows.shape[1] + 1)]
    position = np.broadcast_to(np.arange(0, rows.shape[1], stride)[:, None], (-(-rows.shape[1] // stride), traces.size))
    used, none = rows[traces, position], np.zeros((len(position), 0, traces.size))
    return Misfit(np.broadcast_to(traces, used.shape), position, used, rows.shape[1], period / stride, none)


def flat_events(gather: Gather, velocity: Velocity, period: float) -> np.ndarray:
    """Return the events that have the primaries' moveout, with an amplitude that is linear in squared offset."""
    nmo = moveout_operator(gather, velocity, max_stretch=MAX_STRETCH)
    live, scale = (
        np.isfinite(nmo.correction.position) & gather.live.any(axis=1, keepdims=True),
        np.abs(gather.data).max() or 1,
    )
    corrected, order = nmo.correction @ (gather.data / scale), by_distance(gather, np.ones(gather.n_traces, bool))
    power = local_power(corrected[order], (WINDOW[1], WINDOW[0] * period / gather.dt), live[order])[np.argsort(order)]
    shapes = _polynomials(np.abs(require_offsets(gather)), live.T, 2)
    weighted = shapes * (live / (power + 1e-12)).T[:, None]
    normal = weighted @ shapes.transpose(0, 2, 1)
    sizes = np.linalg.solve(normal + np.eye(2) * (1e-6 * normal[:, :1, :1] + 1e-30), weighted @ corrected.T[..., None])
    return scale * (nmo @ ((sizes * shapes).sum(axis=1).T * live).astype(gather.dtype))


def by_distance(gather: Traces, marked: Any, count: int | None = None) -> np.ndarray:
    """Return the marked traces from the nearest to the farthest, or so many that are evenly spread among them."""
    order = np.argsort(np.abs(require_offsets(gather)), kind="stable")  # type: ignore[arg-type]
    order = order[marked[order]]
    return order if count is None else order[np.linspace(0, order.size - 1, count).round().astype(int)]


def _polynomials(distance: np.ndarray, live: np.ndarray, n_terms: int) -> np.ndarray:
    """Return (n_times, n_terms, n_traces), over the offsets that are live at each time."""
    reach = np.maximum((live * distance).max(axis=1, keepdims=True, initial=0), 1e-9)
    return np.polynomial.legendre.legvander(2 * np.minimum(distance / reach, 1) ** 2 - 1, n_terms - 1).swapaxes(1, 2)
