"""What `demultiple` costs on a modern line, from raw shots to the stack, without reading and writing.

The real flow runs on one thread, on a line of full size whose shots are all alike. Only one part of each pass is
worked on, and its time counts for every part. SRME's block is too large even for that, so it gets a tenth of the
samples, with the same traces, band and aperture, and its time and memory count ten times.
"""

import tracemalloc
import warnings
from collections import defaultdict
from math import ceil
from unittest import mock

import numpy as np

import opdemult as od
from opdemult.core.limits import GIB, SHARE, limit_memory
from opdemult.core.parts import ShotBlock
from opdemult.flows.line import demultiple_line
from opdemult.flows.options import Options
from opdemult.geometry.aperture import Aperture
from tests.benchmarks.modern import CHANNELS, CMP, SAMPLES, SHOTS, crowded, raw_shot
from tests.benchmarks.timing import cost, on_cores, print_table

MEMORY, SCALE = SHARE * 16 * GIB, 10  # The memory limit is that of a worker with 16 GiB.
NAMES = {"srme": "SRME", "swell": "Swell", "direct wave": "Direct wave"}
WHERE_IT_PAYS = {"Radon": "Radon, where it pays", "each shot": "Each shot alone, over flat beds"}


class Rehearsal(od.Shots):
    """Copies of one shot, made as they are read. `passes` gets the label, parts, seconds and bytes of each pass."""

    def __init__(self, shot, n_shots):
        x = 25.0 * np.arange(n_shots)
        self.shot, self.passes, self.spent, self.peaks = shot, [], [], []
        self._describe(shot, x, x[:, None] - shot.offset, {})

    def _arrays(self):
        return tuple(np.broadcast_to(each, self.shape) for each in (self.shot.data, self.shot.live))

    def _fetch(self, pick):
        return super()._fetch(lambda array: np.ascontiguousarray(pick(array)))  # A copy, as from a file

    def _rehearsed(self, work, n_parts, label, scale=1):
        self.peaks.append(tracemalloc.get_traced_memory()[1])
        seconds, memory, result = cost(work)
        self.passes.append((label, n_parts, scale * seconds, scale * memory))
        self.spent.append(seconds)
        tracemalloc.reset_peak()
        return result

    def _values(self, function, lines, parts, label):
        # Blocks differ in size by one shot, and a value may have a row for each.
        sizes = [len(part.where[0]) * isinstance(part, ShotBlock) for part in parts]
        values = {}
        for size in set(sizes):
            alike = [part for part, own in zip(parts, sizes) if own == size]
            middle = alike[len(alike) // 2]
            values[size] = self._rehearsed(lambda part=middle: part.value(function, lines), len(alike), label)
        return [values[size] for size in sizes]

    def _rewrite(self, function, lines, parts, label):
        part = parts[len(parts) // 2]
        if label == "srme":
            return self._shortened(function, lines, part, len(parts))
        data, live = self._rehearsed(lambda: part.traces(function, lines), len(parts), label)
        return self._with(shot=self.shot.with_data(data[0], live=live[0])) if isinstance(part, ShotBlock) else self

    def _shortened(self, function, lines, part, n_parts):
        end, aperture_of = self.time[-1], Aperture.of
        late = self.shot[:, -self.n_samples // SCALE :].with_t0(self.t0)  # All traces are live there.
        short = [line._with(shot=late, _n_samples=late.n_samples) for line in lines]
        with (
            mock.patch.object(Aperture, "of", lambda grid, offset, _, *more: aperture_of(grid, offset, end, *more)),
            mock.patch("opdemult.core.limits.GIB", GIB / SCALE),
            limit_memory(MEMORY / SCALE),
        ):
            self._rehearsed(lambda: part.traces(function, short), n_parts, "srme", SCALE)
        return self._with(shot=self.shot / 2)  # Later steps still see every multiple, which only slows them.


def row(name, passes):
    seconds = [sum(ceil(parts / cores) * each for parts, each, _ in passes) for cores in (1, 100)]
    return name, seconds[0] / 3600, seconds[1] / 60, max(memory for *_, memory in passes) / GIB


def to_stack(line):
    run = demultiple_line(line, Options(predict="joint", radon=True), lambda _: None)
    od.processing.stack(run.shots, velocity=run.done.velocity)


def main():
    warnings.simplefilter("ignore", od.QualityWarning)
    to_stack(od.Shots(Rehearsal(raw_shot(64, 500), 40).read()))  # Compiles.
    line = Rehearsal(raw_shot(CHANNELS, SAMPLES), SHOTS)
    with limit_memory(MEMORY):
        seconds, memory, _ = cost(to_stack, line)
    steps = defaultdict(list, {name: [] for name in NAMES.values()})
    steps["Estimates, in the calling process"].append((1, seconds - sum(line.spent), max(memory, *line.peaks)))
    for label, *timing in line.passes:
        steps[(NAMES | WHERE_IT_PAYS).get(label, "Other passes, with the stack")].append(timing)
    extra = [row(name, steps.pop(name)) for name in WHERE_IT_PAYS.values()]
    total = row("Raw shots to stack", [timing for passes in steps.values() for timing in passes])
    by_cmp = row(
        "Or demultiple of each CMP alone", [(CMP[0], *cost(od.demultiple, crowded(CMP[1], 50.0, SAMPLES)[0])[:2])]
    )
    heading = "Step", "Core-hours, or hours on one core", "Minutes on 100 cores", "GiB a worker"
    rows = [*(row(*step) for step in steps.items()), total, *extra, by_cmp]
    print_table(f"A line of {SHOTS} shots of {CHANNELS} x {SAMPLES}", heading, rows)


if __name__ == "__main__":
    with on_cores(1):
        main()
