"""`demultiple` with no options on random records: the median and the worst, before and after.

``python -m tests.benchmarks.bench_quality gathers`` or ``lines`` prints only those tables.
"""

import sys
import warnings

import numpy as np

import opdemult as od
from tests.benchmarks.random_records import WATER, random_gather, random_line
from tests.benchmarks.timing import on_cores, print_table

GATHER_SEEDS, LINE_SEEDS = range(30), range(5)  # For each depth of water
NO_HARM = 60  # dB. Scores are capped, since a gather that comes back untouched has infinity.


def summary(values, worst, digits):
    """For each column, "median (worst)"."""
    columns = zip(np.median(values, axis=0), worst(values, axis=0))
    return ["{} ({})".format(*(f"{round(value, digits) + 0:.{digits}f}" for value in pair)) for pair in columns]


def label(water):
    return "{} to {} m of water".format(*WATER[water])


def gather_tables():
    groups = {label(water): [random_gather(water, seed) for seed in GATHER_SEEDS] for water in WATER}
    third = len(GATHER_SEEDS) // len(WATER)
    groups["No multiples"] = [each.without_multiples() for group in groups.values() for each in group[:third]]
    ratios, amplitudes = [], []
    for name, records in groups.items():
        scores, velocities, errors = [], [], []
        for record in records:
            result = od.demultiple(record.data)
            both, picks = (record.data, result.signal), result.settings["velocity"]
            scores.append([min(record.score(traces), NO_HARM) for traces in both])
            velocities.append([100 if picks is None else record.velocity_error(picks)])
            errors.append(np.ravel([record.avo_errors(traces) for traces in both], order="F"))
        ratios.append([name, *summary(scores, np.min, 1), *summary(velocities, np.max, 1)])
        amplitudes.append([name, *summary(errors, np.max, 0)])
    count = f"{len(GATHER_SEEDS)} CMP gathers a row, median (worst)"
    heading = ["CMP gathers", "Before, dB", "After, dB", "Error of the velocities, %"]
    print_table(f"Primaries over error: {count}", heading, ratios)
    heading = ["CMP gathers", "Intercept before, %", "Intercept after, %", "Gradient before, %", "Gradient after, %"]
    print_table(f"AVO errors: {count}", heading, amplitudes)


def line_table():
    rows = []
    for water in "shallow", "shelf":
        scores = []
        for seed in LINE_SEEDS:
            record = random_line(water, seed)
            both = record.data, od.demultiple(record.data).signal
            shots = [record.score(traces, record.middle) for traces in both]
            scores.append([*shots, *map(record.stack_score, both), record.score(both[1])])
        rows.append([label(water), *summary(scores, np.min, 1)])
    heading = ["Raw lines", "Shots before", "Shots after", "Stack before", "Stack after", "Shots after, with the ends"]
    print_table(f"Primaries over error in dB: {len(LINE_SEEDS)} lines a row, median (worst)", heading, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", od.QualityWarning)
    with on_cores(1):
        for topic in sys.argv[1:] or ["gathers", "lines"]:
            {"gathers": gather_tables, "lines": line_table}[topic]()
