"""Whole lines: reading and writing beside a file copy, and the sparse Radon method on one worker, two, and Dask.

The Radon gathers are small, so that a thousand take seconds. With --large they are 60 traces of 1000 samples.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np

import opdemult as od
from tests.benchmarks.timing import print_table

N_GATHERS = 1000


def write_line(path, gather, n_gathers, **options):
    """Write copies of a gather, a hundred at a time so that this process stays small."""
    with path.open("wb") as file:
        for first in range(0, n_gathers, 100):
            count = min(100, n_gathers - first)
            cdp = np.repeat(first + 1 + np.arange(count), gather.n_traces)
            data, offset = np.tile(gather.data, (count, 1)), np.tile(gather.offset, count)
            part = path.with_stem("part")
            od.io.write(part, od.Gather(data, dt=gather.dt, offset=offset, headers={"cdp": cdp}), **options)
            file.write(part.read_bytes()[3600 if first and path.suffix == ".sgy" else 0 :])
    return path


def copy_with_segyio(source, destination):
    import segyio

    with (
        segyio.open(source, ignore_geometry=True) as old,
        segyio.create(destination, segyio.tools.metadata(old)) as new,
    ):
        new.header, new.trace = old.header, old.trace


def reading_and_writing(folder):
    gather, rows, output = od.synthetic.multiple_gather(n_traces=60, n_samples=1500)[0], [], folder / "copy"

    def timed(copy, source):
        output.unlink(missing_ok=True)
        start = time.perf_counter()
        copy(source, output)
        return time.perf_counter() - start

    ours = partial(od.process_gathers, function=lambda gather: gather, workers=1, progress=False)
    for title, name, options in (
        ("SU", "line.su", {}),
        ("SEG-Y, IEEE", "line.sgy", {}),
        ("SEG-Y, IBM", "line.sgy", {"sample_format": "ibm"}),
    ):
        source = write_line(folder / name, gather, N_GATHERS, **options)
        plain, own = np.min([[timed(copy, source) for copy in (shutil.copyfile, ours)] for _ in range(4)], axis=0)
        peer = timed(copy_with_segyio, source) / plain if name.endswith(".sgy") else "-"
        rows.append([title, round(source.stat().st_size / 1e6), round(N_GATHERS / own), own / plain, peer])
        source.unlink()
    output.unlink()
    heading = ["Format", "MB", "Gathers/s", "Time / file copy", "segyio trace by trace / file copy"]
    print_table(f"Reading and writing {N_GATHERS} gathers of 60 x 1500, one worker", heading, rows)


def run_radon(source, where):
    """Process a line in this process, which is a fresh one, and print the seconds that it took."""
    reach = float(np.abs(od.io.open_gathers(source)[0].offset).max())
    function = partial(od.radon_demultiple, moveout=(-0.1, 0.5), reference_offset=reach, cut=0.04)
    with ExitStack() as stack:
        if where == "dask":
            from distributed import Client

            cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            options = {"client": stack.enter_context(Client(**cluster))}
        else:
            options = {"workers": int(where)}
        print(od.process_gathers(source, Path(source).with_stem("out"), function, progress=False, **options).seconds)


def measure(source, where):
    """Return the seconds of a run, starting its workers included, and the peak resident MB of all its processes."""
    import psutil

    command = [sys.executable, "-W", "ignore", "-m", "tests.benchmarks.bench_lines", "--run", str(source), where]
    with psutil.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONWARNINGS": "ignore"}) as job:
        peak = 0
        while job.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(process.memory_info().rss for process in [job, *job.children(recursive=True)]))
            time.sleep(0.25)
        return float(job.stdout.read()), round(peak / 1e6)


def scaling(folder, n_traces, n_samples):
    gather = od.synthetic.multiple_gather(n_traces=n_traces, n_samples=n_samples)[0]
    measure(write_line(folder / "line.su", gather, 1), "1")  # Compile the kernels, if they are not cached.
    runs = [("One worker", N_GATHERS // 10, "1"), ("One worker", N_GATHERS, "1")]
    runs += [("Two workers", N_GATHERS, "2"), ("Dask, two workers", N_GATHERS, "dask")]
    results = [measure(write_line(folder / "line.su", gather, count), where) for _, count, where in runs]
    serial = N_GATHERS / results[1][0]
    rows = [
        [title, count, count / seconds, count / seconds / serial, memory]
        for (title, count, _), (seconds, memory) in zip(runs, results)
    ]
    heading = ["Where", "Gathers", "Gathers/s", "Speed-up", "Peak MB, all processes"]
    print_table(f"Sparse Radon demultiple of gathers of {n_traces} x {n_samples}", heading, rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        reading_and_writing(Path(folder))
        scaling(Path(folder), *((60, 1000) if "--large" in sys.argv else (12, 200)))


if __name__ == "__main__":
    run_radon(*sys.argv[2:]) if "--run" in sys.argv else main()
