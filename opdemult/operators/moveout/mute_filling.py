"""Events carried from the nearest live trace into a gather's mutes."""

from collections.abc import Callable

import numpy as np

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.velocity import Velocity
from opdemult.core.windows import ramp
from opdemult.operators.moveout.normal_moveout import NormalMoveout

DECAY = 2  # The power of its time by which an event falls with offset, from spreading and from its ghosts.
LIVE = 0.9  # An interpolated mask rings by less beside the mute's edge.


def mute_filling(gather: Gather, velocity: Velocity, reach: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that continues events of a velocity into the mutes of live traces, fading over `reach` m.

    What a mute hides made multiples all the same, and its edge would diffract.
    """
    hidden, distance = ~gather.live & gather.live.any(axis=1, keepdims=True), np.abs(require_offsets(gather))
    axes = {"n_samples": gather.n_samples, "dt": gather.dt, "t0": gather.t0, "dtype": gather.dtype}
    nmo = NormalMoveout(distance, velocity, **axes)  # type: ignore[arg-type]
    order, rank = np.argsort(distance, kind="stable"), np.arange(gather.n_traces)[:, None]
    live, x = (nmo.correction @ gather.live.astype(gather.dtype))[order] > LIVE, distance[order]
    inner = np.maximum.accumulate(np.where(live, rank, 0))
    outer = np.minimum.accumulate(np.where(live, rank, rank[-1])[::-1])[::-1]
    gaps = [
        np.where(np.take_along_axis(live, side, 0), np.abs(x[side] - x[:, None]), np.inf) for side in (inner, outer)
    ]
    source = order[np.where(gaps[0] <= gaps[1], inner, outer)][np.argsort(order)]
    fade = ramp(reach - np.minimum(*gaps), reach)[np.argsort(order)].astype(gather.dtype)
    gain = (np.maximum(gather.time, gather.dt) / gather.dt).astype(gather.dtype) ** DECAY

    def filled(samples: np.ndarray) -> np.ndarray:
        carried = fade * np.take_along_axis(nmo.correction @ (samples * gain), source, 0)
        return samples + hidden * (nmo @ carried) / gain

    return filled
