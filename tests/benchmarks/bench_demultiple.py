"""The cost of `demultiple` on crowded gathers, in sparse Radon solves of the same gather."""

import time
import warnings
from functools import partial

import numpy as np

import opdemult as od
from tests.benchmarks.timing import best_times, on_cores, print_table

# Water depth in m, offsets in m, and samples.
EARTHS = (
    (110, 120 + 25.0 * np.arange(96), 750),
    (370, 260 + 50.0 * np.arange(60), 900),
    (900, 160 + 50.0 * np.arange(80), 1100),
)


def costs(depth, offset, n_samples):
    gather = od.synthetic.crowded_gather(offset, water_depth=depth, n_samples=n_samples)[0]
    settings = od.demultiple(gather).settings
    known = {name: settings[name] for name in ("velocity", "water_depth")}
    radon = partial(od.radon_demultiple, gather, velocity=known["velocity"])
    calls = radon, partial(od.demultiple, gather, **known), partial(od.demultiple, gather)
    solve, given, whole = best_times(*calls, rounds=2, clock=time.process_time)
    return f"{gather.n_traces} x {n_samples}", solve, given / solve, whole / solve


if __name__ == "__main__":
    warnings.simplefilter("ignore", od.QualityWarning)
    with on_cores(1):
        rows = [costs(*earth) for earth in EARTHS]
    heading = "Gather", "One solve, s", "Solves, velocities given", "Solves, nothing given"
    print_table("The cost of demultiple", heading, rows)
