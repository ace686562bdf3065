"""Running a method of one shot on a gather, or on each shot of a line."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from opdemult.core import checks, components
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.limits import require_memory
from opdemult.core.line import ShotLine
from opdemult.core.threads import run_in_blocks, thread_count

Data = TypeVar("Data", Gather, ShotLine)
SHOT_COPIES = 55  # That the swell filter holds at once. The other methods hold fewer.
BY_SHOT = "take one shot at a time (--by fldr), or the line in blocks with process_line"


def offsets_of(data: Gather | ShotLine) -> np.ndarray:
    """Check the data, and return the offsets with one row a shot."""
    checks.instance("data", data, Gather, ShotLine)
    components.require_one(data.headers.get("trid", 1))
    return require_offsets(data)[None] if isinstance(data, Gather) else data.offset


def shot_of(data: Gather | ShotLine, shot: int, offset: np.ndarray) -> tuple[np.ndarray, Gather | None]:
    """Return the rows of a shot that hold anything, by rising offset, and those traces, or None if there are none."""
    samples, live = (array.reshape(*offset.shape, -1)[shot] for array in (data.data, data.live))
    samples, order = samples * live, np.argsort(offset[shot], kind="stable")
    if not (rows := order[samples.any(axis=1)[order]]).size:
        return rows, None
    return rows, Gather(samples[rows], dt=data.dt, offset=offset[shot, rows], t0=data.t0, live=live[rows])


def for_each_shot(work: Callable[[Gather, tuple[int, np.ndarray]], None], data: Data) -> None:
    """Call ``work(gather, (shot, rows))`` on each `shot_of` that holds anything, several at a time."""
    offset: np.ndarray = offsets_of(data)
    cost = 1e3 * data.data.size
    at_once = min(thread_count(cost), len(offset)) / len(offset)
    require_memory((3 + SHOT_COPIES * at_once) * data.data.nbytes, f"the work on {offset.size} traces", BY_SHOT)

    def run(start: int, stop: int) -> None:
        for shot in range(start, stop):
            rows, gather = shot_of(data, shot, offset)
            if gather is not None:
                work(gather, (shot, rows))

    run_in_blocks(run, len(offset), work=cost)


def noise_by_shot(estimate: Callable[[Gather, tuple[int, np.ndarray]], np.ndarray], data: Data) -> np.ndarray:
    """Collect ``estimate(gather, (shot, rows))`` over the shots. Each is scaled to a peak of about one for it."""
    noise = np.zeros((*offsets_of(data).shape, data.n_samples), data.dtype)

    def work(gather: Gather, where: tuple[int, np.ndarray]) -> None:
        scale = np.median(np.abs(gather.data).max(axis=1))
        noise[where] = scale * estimate(gather.with_data(gather.data / scale), where)

    for_each_shot(work, data)
    return noise.reshape(data.shape)
