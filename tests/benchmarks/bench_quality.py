"""`demultiple` with no options on random records: the median and the worst, before and after.

``python -m tests.benchmarks.bench_quality gathers`` or ``lines`` prints only those tables.
"""

import sys
import warnings

import numpy as np

import opdemult as od
from tests.benchmarks.random_records import WATER, random_gather, random_line
from tests.benchmarks.timing import on_cores, print_table

GATHER_SEEDS, LINE_SEEDS = range(15), range(3)  # For each depth of water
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
    rows = []
    for name, records in groups.items():
        pairs = [(each, (each.data, od.demultiple(each.data).signal)) for each in records]
        scores = [[min(each.score(traces), NO_HARM) for traces in both] for each, both in pairs]
        errors = [np.ravel([each.avo_errors(traces) for traces in both], order="F") for each, both in pairs]
        rows.append([name, *summary(scores, np.min, 1), *summary(errors, np.max, 0)])
    count = f"{len(GATHER_SEEDS)} CMP gathers a row, median (worst)"
    print_table(f"Primaries over error in dB: {count}", ["CMP gathers", "Before", "After"], [row[:3] for row in rows])
    heading = ["CMP gathers", "Intercept before", "Intercept after", "Gradient before", "Gradient after"]
    print_table(f"AVO errors in percent: {count}", heading, [[row[0], *row[3:]] for row in rows])


def line_table():
    rows = []
    for water in "shallow", "shelf":
        scores = []
        for seed in LINE_SEEDS:
            record = random_line(water, seed)
            both = record.data, od.demultiple(record.data).signal
            scores.append([*map(record.score, both), *map(record.stack_score, both)])
        rows.append([label(water), *summary(scores, np.min, 1)])
    heading = ["Raw lines", "Shots before", "Shots after", "Stack before", "Stack after"]
    print_table(f"Primaries over error in dB: {len(LINE_SEEDS)} lines a row, median (worst)", heading, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", od.QualityWarning)
    with on_cores(1):
        for topic in sys.argv[1:] or ["gathers", "lines"]:
            {"gathers": gather_tables, "lines": line_table}[topic]()
