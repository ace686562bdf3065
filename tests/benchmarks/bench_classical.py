"""The classical methods beside a forward and inverse FFT of the gather, SciPy, PyLops and Seismic Unix."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pylops
import scipy.fft
import scipy.linalg

import opdemult as od
from tests.benchmarks.timing import best_times, on_cores, peak_memory, print_table

METHODS = {
    "predictive_decon": {"lag": 0.1, "length": 0.2},
    "fx_decon": {},
    "fk_filter": {"reject": (300, 1300)},
    "fk_demultiple": {"velocity": 2200, "multiple_velocity": 1500},
    "kl_filter": {"rank": 5},
    "kl_demultiple": {"multiple_velocity": 1500},
    "pegleg_demultiple": {"horizon": [1.0, 1.3]},
    "model_trace_demultiple": {"multiple_velocity": 1500},
    "taup_decon": {"water_depth": 150},
    "radial_decon": {"water_depth": 150},
    "radial_filter": {"reject": (300, 1300)},
}
SEISMIC_UNIX = "supef minlag=0.1 maxlag=0.3", "sufxdecon"


def noise(n_traces):
    """Band-limited noise over the same 1500 m of offset, whatever the number of traces."""
    data = np.random.default_rng(0).standard_normal((n_traces, 1500), "float32")
    gather = od.Gather(data, dt=0.004, offset=100 + 1500 / n_traces * np.arange(n_traces))
    return od.processing.bandpass(gather, band=(8, 50))


def scipy_decon(gather):
    """The same Wiener filters, trace by trace."""
    for trace in gather.data:
        r = np.correlate(np.pad(trace, (0, 75)), trace).astype(float)
        taps = scipy.linalg.solve_toeplitz(np.r_[1.001 * r[0], r[1:51]], r[25:])
        np.convolve(trace, taps.astype("f4"))


def pylops_fk(response, shape):
    """The same weights between PyLops' transforms."""
    fft = pylops.signalprocessing.FFT2D(
        shape, nffts=(len(response), 2 * response.shape[1] - 2), real=True, engine="scipy", dtype="float32"
    )
    return fft.H @ pylops.Diagonal(response.ravel(), dtype="complex64") @ fft


def against_peers(gather):
    fan = od.operators.FKFilter(gather.shape, dt=0.004, dx=12.5, reject=(300, 1300))
    radial = od.operators.RadialTrace(gather.offset, np.linspace(0, 1500, 300), n_samples=1500, dt=0.004)
    calls = {
        "Forward and inverse FFT": lambda: scipy.fft.irfft(scipy.fft.rfft(gather.data)),
        **{name: partial(getattr(od, name), gather, **options) for name, options in METHODS.items()},
        "FKFilter": partial(fan.matvec, gather.data.ravel()),
        "The same from PyLops": partial(pylops_fk(fan.response, gather.shape).matvec, gather.data.ravel()),
        "RadialTrace of 300 traces, adjoint and forward": lambda: radial @ (radial.H @ gather.data),
        "Predictive deconvolution from SciPy": partial(scipy_decon, gather),
    }
    with tempfile.TemporaryDirectory() as folder:
        for command in SEISMIC_UNIX:
            if shutil.which(command.split()[0]):
                od.io.write(path := Path(folder, "gather.su"), gather)
                run = partial(subprocess.run, command.split(), capture_output=True, check=True)
                calls[f"Seismic Unix {command}"] = partial(run, input=path.read_bytes())
    # Each takes turns with the FFT alone, so that a large neighbour does not empty the cache between rounds.
    unit = calls["Forward and inverse FFT"]
    pairs = {name: best_times(call, unit, rounds=7) for name, call in calls.items()}
    fastest = min(pair[1] for pair in pairs.values())
    rows = [(name, 1e3 * seconds, seconds / fastest) for name, (seconds, _) in pairs.items()]
    print_table("Classical methods on 120 x 1500, float32, one core", ("", "ms", "x FFT"), rows)


def growth(small, large):
    rows = []
    for name, options in METHODS.items():
        calls = [partial(getattr(od, name), gather, **options) for gather in (small, large)]
        rows.append((name, *(1e3 * seconds for seconds in best_times(*calls, rounds=1)), *map(peak_memory, calls)))
    print_table("120 and 1200 traces, one core", ("", "ms", "ms at 10x", "MB", "MB at 10x"), rows)


def main():
    warnings.simplefilter("ignore", od.QualityWarning)  # The data are only noise.
    with on_cores(1):
        against_peers(noise(120))
        growth(noise(120), noise(1200))


if __name__ == "__main__":
    main()
