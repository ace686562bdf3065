"""What each method of one gather would cost on a modern line, and how its cost grows with the traces and samples.

Each is timed on one gather of the full size, on one thread. Words on the command line select methods by name.
"""

import sys
import warnings
from functools import partial

import opdemult as od
from tests.benchmarks.modern import CHANNELS, CMP, SAMPLES, SHOT, SHOTS, VELOCITY, crowded
from tests.benchmarks.timing import best_times, cost, on_cores, print_table


def radon(gather, _):
    reach = gather.offset.max()
    return od.radon_demultiple(
        gather, velocity=VELOCITY, moveout=(-0.1, reach / 3000), reference_offset=reach, cut=0.05
    )


METHODS = {
    "radon_demultiple": (CMP, radon),
    "adaptive_subtract": (SHOT, od.adaptive_subtract),
    "pattern_separate": (SHOT, od.pattern_separate),
    "curvelet_separate": (SHOT, od.curvelet_separate),
}


def row(count, n_traces, method):
    spacing, few, short = 12.5 * CHANNELS / n_traces, n_traces // 10, SAMPLES // 10
    method(*crowded(few, spacing, short))  # Compiles.
    seconds, memory, _ = cost(method, *crowded(n_traces, spacing, SAMPLES))
    # The short record gets a short spread, or its far traces would be empty.
    tenths = crowded(few, spacing, SAMPLES), crowded(n_traces, spacing / 10, short)
    growth = [seconds / cost(method, *tenth)[0] for tenth in tenths]
    return count * seconds / 3600, count * seconds / 60 / 100, memory / 2**30, *growth


def second_core():
    rows = []
    for n_traces in CMP[1], CHANNELS:
        call, times = partial(radon, *crowded(n_traces, 12.5 * CHANNELS / n_traces, SAMPLES)), []
        for cores in 1, 2:
            with on_cores(cores):
                times += best_times(call, rounds=1)
        rows.append([f"{n_traces} x {SAMPLES}", times[0], times[0] / times[1]])
    print_table("The sparse fit of one gather", ["Gather", "Seconds on one core", "Gain from a second"], rows)


def main():
    warnings.simplefilter("ignore", od.QualityWarning)
    words = sys.argv[1:]
    with on_cores(1):
        rows = [
            (name, *row(*sort, method))
            for name, (sort, method) in METHODS.items()
            if any(word in name for word in words or [""])
        ]
    heading = "Method", "Core-hours", "Minutes on 100 cores", "GiB a worker", "Time at 10 x the traces", "The samples"
    print_table(f"A line of {SHOTS} shots of {CHANNELS} x {SAMPLES}", heading, rows)
    if not words:
        second_core()


if __name__ == "__main__":
    main()
