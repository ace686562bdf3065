"""Two predictions of a line's multiples, and their mean: the sum over the line, and each shot over flat layers."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from opdemult.core.errors import TooFewTraces, quietly
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.estimates.blend import share_of_second
from opdemult.estimates.dips import as_midpoint
from opdemult.estimates.velocity import estimate_velocity
from opdemult.flows.line_radon import WORTH
from opdemult.geometry.sea import Sea

TRIALS, BLOCK = 3, 4  # The shots that show whether it pays, and those in one task.


@dataclass(frozen=True)
class ShotByShot:
    """A `method` for one gather over flat layers, under the floor of a `sea` along the line."""

    method: Callable[..., Separation]
    sea: Sea

    def alone(self, line: Shots) -> Shots:
        """Return the line with the method applied to each shot."""
        return line.map(
            partial(self._each, lambda x, shot: self.method(shot, sea=self._under(x, shot)).signal),
            block=BLOCK,
            label="each shot",
        )

    def share(self, line: Shots, joined: Shots) -> float:
        """Return the usual share that it earns on a few shots, beside the primaries of a sum over the line."""
        data, other, shares = line.sample(TRIALS), joined.sample(TRIALS), np.zeros(0)
        for shot in zip(data.source_x, data, other):
            shares = np.append(shares, self._tried(*shot)[0])
            if 2 * max(np.sum(shares > WORTH), np.sum(shares <= WORTH)) > TRIALS:  # The rest cannot outvote these.
                break
        return float(np.median(shares))

    def blended(self, line: Shots, joined: Shots) -> Shots:
        """Return the mean of both on each shot. The shares add up to one, so no multiple is subtracted twice."""
        return line.map(partial(self._each, self._blend), joined, block=BLOCK, label="each shot")

    def _each(self, work: Callable[..., Gather], *blocks: ShotLine) -> ShotLine:
        samples = blocks[-1].data.copy()
        for number, shot in enumerate(zip(blocks[0].source_x, *blocks)):
            with contextlib.suppress(TooFewTraces):
                samples[number] = work(*shot).data
        return blocks[-1].with_data(samples, live=blocks[-1].live)

    def _under(self, x: float, shot: Gather) -> Sea:
        return Sea.of(self.sea, water_depth=float(self.sea.floor(x + min(require_offsets(shot), key=abs) / 2)))

    def _tried(self, x: float, shot: Gather, joined: Gather) -> tuple[float, Gather]:
        sea = self._under(x, shot)
        try:
            with quietly():  # The line's primaries show the velocity best.
                velocity = estimate_velocity(as_midpoint(joined), sea=sea, predict=False)
                alone = self.method(shot, sea=sea, velocity=velocity).signal
        except TooFewTraces:
            return 0.0, joined
        first, second = (each.with_t0(shot.t0 - (sea.time_zero or 0)) for each in (joined, alone))
        return share_of_second(first, second, velocity, 1.5 * sea.floor_time), alone

    def _blend(self, x: float, shot: Gather, joined: Gather) -> Gather:
        share, alone = self._tried(x, shot, joined)
        return joined + share * (alone - joined)
