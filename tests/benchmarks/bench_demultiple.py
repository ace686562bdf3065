"""The main job: `demultiple` of a CMP beside Seismic Unix's `suradon`, if that is on the path, and as the data grow."""

import shutil
import tempfile
import warnings
from functools import partial

import numpy as np

import opdemult as od
from tests.benchmarks.bench_radon import suradon
from tests.benchmarks.modern import DEPTH, crowded, raw_shot
from tests.benchmarks.timing import best_times, cpu_time, on_cores, print_table

# Water depth in m, offsets in m, and samples.
EARTHS = (
    (110, 120 + 25.0 * np.arange(96), 750),
    (370, 260 + 50.0 * np.arange(60), 900),
    (900, 160 + 50.0 * np.arange(80), 1100),
)


def beside_suradon(depth, offset, n_samples):
    gather, _, velocity = od.synthetic.crowded_gather(offset, water_depth=depth, n_samples=n_samples)
    settings = od.demultiple(gather).settings
    calls = [partial(od.demultiple, gather), partial(od.demultiple, gather, **settings)]
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("suradon"):
            calls.append(suradon(od.processing.nmo_correct(gather, velocity=velocity), folder))
        whole, given, *peer = 1e3 * np.array(best_times(*calls, rounds=3, clock=cpu_time))
    return f"{gather.n_traces} x {n_samples}", whole, given, *([peer[0], whole / peer[0]] if peer else "--")


def cmp_job(n_traces=48, n_samples=750):
    return partial(od.demultiple, crowded(n_traces, 1800 / n_traces, n_samples)[0], water_depth=DEPTH, corrected=False)


def line_job(n_shots=60, n_samples=500):
    """Its shots are all alike, so the steps for flat beds are left out, as they would be under structure."""
    shot, x = raw_shot(40, n_samples), 25.0 * np.arange(n_shots)
    line = od.ShotLine([shot.data] * n_shots, dt=shot.dt, source_x=x, receiver_x=x[:, None] - shot.offset)
    return partial(od.demultiple, line, predict="srme", radon=False)


def growth(job, **sizes):
    base = best_times(job(), rounds=2, clock=cpu_time)[0]
    ratios = {}
    for name, size in sizes.items():
        call, start = job(**{name: size}), cpu_time()
        call()
        ratios[name] = (cpu_time() - start) / base
    return base, *(ratios.get(name, "-") for name in ("n_traces", "n_samples", "n_shots"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", od.QualityWarning)
    with on_cores(1):
        heading = "Gather", "Nothing given, ms", "Settings given, ms", "suradon, ms", "Nothing given / suradon"
        print_table("Demultiple of a crowded CMP", heading, [beside_suradon(*earth) for earth in EARTHS])
        rows = [
            ("A CMP of 48 x 750", *growth(cmp_job, n_traces=480, n_samples=7500)),
            ("A raw line of 60 x 40 x 500", *growth(line_job, n_samples=5000, n_shots=600)),
        ]
    print_table("Its growth", ("Data", "Seconds", "Time at 10 x the traces", "The samples", "The shots"), rows)
