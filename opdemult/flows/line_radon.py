"""Radon on the CMPs of a line, and the trial of whether it is worth its time after a prediction."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.errors import quietly
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.spectrum import dominant_period
from opdemult.estimates.misfits import flat_misfit
from opdemult.estimates.velocity import locations
from opdemult.flows.gather import demultiple_gather
from opdemult.flows.options import Options
from opdemult.geometry.sea import Sea
from opdemult.methods.radon.evidence import LEAKAGE, RESIDUE

# Internal multiples and the moveout of structure put more of the primaries' power past the cut, and a line's
# prediction, which follows the structure, leaves less of the multiples' than a gather's.
EVIDENCE = {"leakage": (0.12, LEAKAGE), "residue": (3e-4, RESIDUE)}  # Under structure, and over flat beds
WORTH = 0.2  # A step with a smaller share of what is left cannot gain 1 dB, and costs more than all the others.
DONE = "corrected", "edit", "swell", "direct_wave", "debubble", "deghost", "predict"


@dataclass(frozen=True)
class Moveout:
    """The last step of `demultiple` for one CMP of a line. At a `flatness` of one, the CMP is as if alone."""

    options: Options
    flatness: float

    @classmethod
    def of(cls, done: Options, depths: dict[int, float], *, flatness: float) -> "Moveout":
        """Take what the line's earlier steps have `done`, and the depth under some of its CMPs."""
        known: dict[str, Any] = dict.fromkeys(DONE, False) | {"water_depth": depths}
        known |= {"statics": False} if done.predict and done.statics is None and flatness < 0.5 else {}
        return cls(replace(done, **known), flatness)

    def __call__(self, gather: Gather, before: Gather) -> Separation:
        """Remove slow events from a gather, which is also given as it was `before` the prediction."""
        if np.array_equal(before.data, gather.data):
            return demultiple_gather(gather, self.options)
        evidence = {name: float(first * (last / first) ** self.flatness) for name, (first, last) in EVIDENCE.items()}
        return demultiple_gather(gather, self.options, predicted=before - gather, **evidence)

    def most_taken(self, line: Shots, before: Shots, sea: Sea) -> float:
        """Return the largest share of what does not stack that it takes, on CMPs about half a cable apart."""
        cdp, fold = np.unique(line.keys("cdp"), return_counts=True)
        some = cdp[locations(fold, max(min(4 * int(fold.max()), cdp.size // 5), 1))].tolist()
        shares = line.collect_gathers(partial(self._taken, sea), before, only=some, label="Radon's trial")
        return max(shares.values(), default=0.0)

    def _taken(self, sea: Sea, gather: Gather, before: Gather) -> float:
        with quietly():
            result = self(gather, before)
        timed, period = gather.with_t0(gather.t0 - (sea.time_zero or 0)), dominant_period(gather.data, gather.dt)
        misfit = flat_misfit(timed, result.settings["velocity"], period, 2, start=1.5 * sea.floor_time)
        scale = np.abs(before.data).max() or 1
        whole, taken = misfit.unflat(*(each.data / scale for each in (before, gather, result.noise)))
        return taken / (whole or np.inf)
