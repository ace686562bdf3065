"""The delay-table engine and the Radon demultiples, beside PyLops, Seismic Unix and the FFTs alone."""

import itertools
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pylops
import scipy.fft

import opdemult as od
from opdemult.core.threads import core_count
from tests.benchmarks.timing import best_times, on_cores, peak_memory, print_table

MOVEOUT, FAR = np.linspace(-0.1, 0.7, 200), 3000
METHODS = "least-squares", "lambda-f", "sparse", "sparse-frequency"
demultiple = partial(od.radon_demultiple, moveout=MOVEOUT, reference_offset=FAR, cut=0.03)


def pair(op):
    model = np.random.default_rng(0).standard_normal(op.shape[1]).astype("f4")
    return lambda: op.rmatvec(op.matvec(model))


def parabolic(gather, moveout=MOVEOUT):
    return od.operators.ParabolicRadon(
        gather.offset, moveout, n_samples=gather.n_samples, dt=0.004, reference_offset=FAR
    )


def transforms_alone(*rows, size=1728):
    arrays = [np.ones((count, size), "f4") for count in rows]
    return lambda: [scipy.fft.irfft(scipy.fft.rfft(array)) for array in arrays]


def suradon(gather, folder):
    od.io.write(path := Path(folder, "gather.su"), gather)
    command = f"suradon choose=1 igopt=1 offref={FAR} pmin=-100 pmax=700 dp=4 pmula=30 pmulb=30 depthref=1000".split()
    return lambda: subprocess.run(command, input=path.read_bytes(), capture_output=True, check=True)


def against_peers(gather):
    theirs = pylops.signalprocessing.FourierRadon2D(
        gather.time, gather.offset, MOVEOUT / FAR**2, 2048, kind="parabolic", engine="numba", dtype="float32"
    )
    moved = (od.Gather(gather.data, dt=0.004, offset=gather.offset + 0.01 * step) for step in itertools.count(1))
    calls = {
        "Parabolic forward and adjoint": pair(parabolic(gather)),
        "The same, uneven curves": pair(parabolic(gather, MOVEOUT + 1e-3 * np.sin(99 * MOVEOUT))),
        "Their FFTs alone": transforms_alone(200, 120),
        **{f"Demultiple, {method}": partial(demultiple, gather, method=method) for method in METHODS},
        "Demultiple, least-squares, new offsets": lambda: demultiple(next(moved), method="least-squares"),
        "The FFTs of the gather alone": transforms_alone(120),
    }
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        if shutil.which("suradon"):
            calls["Seismic Unix suradon"] = suradon(gather, folder)
        peer, *times = best_times(pair(theirs), *calls.values(), rounds=4)
    rows = [("PyLops FourierRadon2D forward and adjoint", 1e3 * peer, 1.0)]
    rows += [(name, 1e3 * time, peer / time) for name, time in zip(calls, times)]
    print_table(
        "Parabolic Radon: 120 traces, 1500 samples, 200 curves, one core", ("Work", "ms", "Per PyLops pair"), rows
    )


def growth():
    short = od.synthetic.multiple_gather(n_traces=120, n_samples=1500, noise=0.05)[0]
    gathers = [short, od.Gather(np.tile(short.data, 10), dt=short.dt, offset=short.offset)]
    work = {"Forward and adjoint": [pair(parabolic(gather)) for gather in gathers]}
    work |= {method: [partial(demultiple, gather, method=method) for gather in gathers] for method in METHODS[:3]}
    rows = []
    for name, (small, large) in work.items():
        rounds = 1 if name == "sparse" else 4
        with on_cores(1):
            times = best_times(small, large, rounds=rounds)
        with on_cores(core_count()):
            times += best_times(large, rounds=rounds)
        rows.append((name, *(1e3 * time for time in times), peak_memory(small), peak_memory(large)))
    heading = "Work", "ms", "ms at 10x", "ms at 10x, all cores", "MB", "MB at 10x"
    print_table("Parabolic Radon on traces ten times as long", heading, rows)


def quality():
    cases = {
        "60 traces": {},
        "24 traces, aliased": {"n_traces": 24},
        "60 traces, noise at half the RMS": {"noise": 0.5},
    }
    rows = []
    for name, options in cases.items():
        scores = []
        for seed in range(5):
            gather, primaries = od.synthetic.multiple_gather(seed=seed, **options)
            noise = gather.data - od.synthetic.multiple_gather(seed=seed, **options | {"noise": 0})[0].data
            signals = [gather.data] + [demultiple(gather, moveout=(-0.1, 0.5), method=m).signal.data for m in METHODS]
            scores.append([od.qc.snr(primaries, signal - noise) for signal in signals])
        rows.append((name, *np.mean(scores, axis=0)))
    print_table(
        "Signal-to-error ratio of the primaries in dB, mean of five gathers", ("Gather", "Input", *METHODS), rows
    )


def main():
    against_peers(od.synthetic.multiple_gather(n_traces=120, n_samples=1500, noise=0.05)[0])
    growth()
    quality()


if __name__ == "__main__":
    main()
