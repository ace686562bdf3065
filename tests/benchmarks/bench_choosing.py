"""Every demultiple of one gather, on the same random marine gathers. Further words select methods by name.

A method gets what a processor could know: the true velocities and water depth, and a start time. `demultiple` gets
nothing.
"""

import sys
import warnings
from functools import cache

import numpy as np

import opdemult as od
from tests.benchmarks.bench_quality import NO_HARM, summary
from tests.benchmarks.random_records import WATER, random_gather
from tests.benchmarks.timing import on_cores, print_table

SEEDS = range(3)  # For each depth of water


def start(c):
    """Just above the first multiple, since moveout cannot tell the sea floor from its multiples."""
    return np.hypot(2 * c.period, c.data.offset / c.velocity(2 * c.period)) - 0.06


@cache
def prediction(c):
    return od.predict_surface_multiples(c.data, point_source=True)


def radon(method):
    return lambda c: od.radon_demultiple(c.data, velocity=c.velocity, start_time=start(c), method=method)


def hyperbolic(c):
    curves = od.processing.velocity_axis(c.data, (1400, 1.1 * c.velocity(c.data.time[-1])))
    op = od.operators.HyperbolicRadon(c.data.offset, curves, n_samples=c.data.n_samples, dt=c.data.dt)
    slow = od.processing.velocity_mask(c.data, op, velocity=c.velocity)
    return od.radon_separate(c.data, op, noise_mask=slow, start_time=start(c))


def at_water_velocity(method, **more):
    return lambda c: method(c.data, multiple_velocity=c.velocity(0), start_time=start(c), **more)


def subtracted(method):
    return lambda c: method(c.data, prediction(c), start_time=start(c))


METHODS = {
    "Input": lambda c: od.Separation.from_signal(c.data, c.data.data),
    "`demultiple`": lambda c: od.demultiple(c.data),
    "`srme`": lambda c: od.srme(c.data, point_source=True),
    "`water_layer_demultiple`": lambda c: od.water_layer_demultiple(
        c.data, water_depth=c.water_depth, point_source=True
    ),
    "One prediction, `adaptive_subtract`": subtracted(od.adaptive_subtract),
    "One prediction, `pattern_separate`": subtracted(od.pattern_separate),
    "One prediction, `curvelet_separate`": subtracted(od.curvelet_separate),
    **{
        f"`radon_demultiple`, {name}": radon(name)
        for name in ("sparse", "sparse-frequency", "least-squares", "lambda-f")
    },
    "`radon_separate`, hyperbolic": hyperbolic,
    "`fk_demultiple`": lambda c: at_water_velocity(od.fk_demultiple, velocity=c.velocity)(c),
    "`kl_demultiple`": at_water_velocity(od.kl_demultiple),
    "`model_trace_demultiple`": at_water_velocity(od.model_trace_demultiple),
    "`taup_decon`": lambda c: od.taup_decon(c.data, water_depth=c.water_depth),
    "`radial_decon`": lambda c: od.radial_decon(c.data, water_depth=c.water_depth, velocity=c.velocity),
    "`predictive_decon`": lambda c: od.predictive_decon(
        c.data, lag=max(c.period - 0.04, c.period / 2), length=0.08, period=c.period
    ),
}


def main():
    columns = [[random_gather(water, seed) for seed in SEEDS] for water in WATER]
    columns.append([column[0].without_multiples() for column in columns])
    rows = []
    for name, method in METHODS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            scores = [[min(c.score(method(c).signal), NO_HARM) for c in column] for column in columns]
            rows.append([name, *summary(np.transpose(scores), np.min, 0)])
    heading = ["Method", *("{} to {} m".format(*depths) for depths in WATER.values()), "No multiples"]
    print_table(f"Primaries over error in dB: {len(SEEDS)} CMP gathers a column, median (worst)", heading, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", od.QualityWarning)
    with on_cores(1):
        main()
