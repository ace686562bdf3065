"""The Radon demultiples on crowded gathers, beside Seismic Unix, and as the gather grows."""

import itertools
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import opdemult as od
from opdemult.core.threads import core_count
from tests.benchmarks.timing import best_times, cpu_time, on_cores, peak_memory, print_table

MOVEOUT, FAR = np.linspace(-0.1, 0.7, 200), 3000
METHODS = "least-squares", "lambda-f", "sparse", "sparse-frequency"
demultiple = partial(od.radon_demultiple, moveout=MOVEOUT, reference_offset=FAR, cut=0.03)


def suradon(gather, folder):
    """Seismic Unix's least-squares demultiple. Its stock build reads big-endian files."""
    od.io.write(path := Path(folder, "gather.su"), gather, byte_order="big")
    command = f"suradon choose=1 igopt=1 offref={FAR} pmin=-100 pmax=700 dp=4 pmula=100 pmulb=100 depthref=1000"

    def run():
        with path.open("rb") as source, Path(folder, "primaries.su").open("wb") as target:
            subprocess.run(command.split(), stdin=source, stdout=target, stderr=subprocess.DEVNULL, check=True)
        return od.io.read(target.name)

    return run


def crowded():
    gather, primaries, velocity = od.synthetic.crowded_gather(
        np.linspace(150, 2000, 60), water_depth=500, n_samples=750
    )
    flat, truth = (
        od.processing.nmo_correct(part.with_data(part.data * part.time**2), velocity=velocity, max_stretch=0.5)
        for part in (gather, primaries)
    )
    moved = (od.Gather(flat.data, dt=0.004, offset=flat.offset + 0.01 * step) for step in itertools.count(1))
    run = partial(demultiple, cut=0.1)  # That is 44 ms at the last trace.
    calls = {method: lambda method=method: run(flat, method=method).signal for method in METHODS}
    calls["least-squares, new offsets"] = lambda: run(next(moved), method="least-squares").signal
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        if shutil.which("suradon"):
            calls["Seismic Unix suradon"] = suradon(flat, folder)
        times = best_times(*calls.values(), rounds=3, clock=cpu_time)
        scores = [od.qc.snr(truth, flat.live * call().data) for call in calls.values()]
    title = (
        f"A crowded gather after gain and NMO: 60 x 750, 200 curves, {od.qc.snr(truth, flat):.1f} dB before, one core"
    )
    print_table(title, ("Method", "ms", "dB"), zip(calls, 1e3 * np.array(times), scores))


def azimuthal():
    gather, primaries = od.synthetic.wide_azimuth_gather(density=12, n_samples=750)
    calls = [partial(demultiple, gather, moveout=(-0.1, 0.5), cut=0.05, azimuthal=is_on) for is_on in (False, True)]
    with on_cores(1):
        times = best_times(*calls, rounds=1, clock=cpu_time)
    rows = zip((False, True), 1e3 * np.array(times), [od.qc.snr(primaries, call().signal) for call in calls])
    print_table("A wide-azimuth gather: 200 x 750, 72 events, one core", ("azimuthal", "ms", "dB"), rows)


def growth():
    gather, _, velocity = od.synthetic.crowded_gather(np.linspace(150, FAR, 600), n_samples=750, noise=0.05)
    wide = od.processing.nmo_correct(gather, velocity=velocity)
    small = wide[::10]
    long = od.Gather(np.tile(small.data, 10), dt=small.dt, offset=small.offset, live=np.tile(small.live, 10))
    rows = []
    for method in METHODS:
        calls = [partial(demultiple, size, cut=0.08, method=method) for size in (small, wide, long)]
        with on_cores(1):
            first, *larger = best_times(*calls, rounds=2)
            memory = [peak_memory(call) for call in calls]
        with on_cores(core_count()):
            gains = np.divide(larger, best_times(*calls[1:], rounds=2))
        rows.append((method, 1e3 * first, *np.divide(larger, first), *gains, *memory))
    sizes = "10x traces", "10x samples"
    heading = "Method", "ms", *(f"Time, {size}" for size in sizes), *(f"Gain from all cores, {size}" for size in sizes)
    print_table("Growth from a crowded gather of 60 x 750", (*heading, "MB", *(f"MB, {size}" for size in sizes)), rows)


def main():
    crowded()
    azimuthal()
    growth()


if __name__ == "__main__":
    main()
