"""The water layer's quality on a crowded line, and the speed of its operators and of the internal-multiple methods."""

import time
import warnings
from functools import partial

import numpy as np
import pylops
import scipy.fft

import opdemult as od
from tests.benchmarks.random_records import Record
from tests.benchmarks.timing import best_times as best_of
from tests.benchmarks.timing import on_cores, peak_memory, print_table

best_times = partial(best_of, clock=time.process_time)
DT = 0.004
RNG = np.random.default_rng(0)


def once(call):
    """Time and peak memory from a single run, for calls that are too long to repeat."""
    start = time.process_time()
    memory = peak_memory(call)
    return time.process_time() - start, memory


def crowded_line(depth=100, n_shots=64, scored=slice(40, 52)):
    """Score shots as bench_quality does, on a line whose shots and channels each have errors of 0.5 ms and 3%."""
    offset, x = 150 + 25.0 * np.arange(48), 25.0 * np.arange(n_shots)
    shot, primaries, velocity = od.synthetic.crowded_gather(offset, water_depth=depth, noise=0.02, seed=1)
    delay, gain = RNG.standard_normal((2, n_shots, 1, 1)) + RNG.standard_normal((2, 1, len(offset), 1))
    errors = (1 + 0.03 * gain) * np.exp(-2j * np.pi * scipy.fft.rfftfreq(1000, DT) * 0.0005 * delay)
    data, truth = (
        np.float32(scipy.fft.irfft(scipy.fft.rfft(g.data, 1000) * errors)[..., :500]) for g in (shot, primaries)
    )
    line = od.ShotLine(data, dt=DT, source_x=x, receiver_x=x[:, None] - offset)
    methods = {
        "input": lambda: od.Separation.from_signal(line, data),
        "water_layer_demultiple": partial(od.water_layer_demultiple, line, point_source=True),
        "the same with grid=25": partial(od.water_layer_demultiple, line, point_source=True, grid=25),
        "srme": partial(od.srme, line, point_source=True),
    }
    for name, method in methods.items():
        start, signal = time.process_time(), method().signal.data
        pairs = zip(truth[scored], signal[scored])
        scores = [
            Record(shot, shot.with_data(true), velocity, depth).score(shot.with_data(found)) for true, found in pairs
        ]
        yield name, float(np.mean(scores)), time.process_time() - start


def phase_shift(n_traces, n_samples=1000):
    gather = RNG.standard_normal((n_traces, n_samples), "float32")
    ours = partial(od.operators.PhaseShift(gather.shape, dt=DT, dx=12.5, distance=300, velocity=1500).dot, gather)
    # PyLops wraps around, so it gets the same padding.
    padded = np.pad(gather, ((0, n_traces), (0, n_samples)))
    axes = np.fft.rfftfreq(2 * n_samples, DT), np.fft.fftshift(np.fft.fftfreq(2 * n_traces, 12.5))
    theirs = pylops.waveeqprocessing.PhaseShift(1500.0, 300.0, 2 * n_samples, *axes, dtype="float32")
    seconds = best_times(
        ours, partial(theirs.matvec, padded.T.ravel()), lambda: scipy.fft.irfft2(scipy.fft.rfft2(padded)), rounds=3
    )
    return n_traces, 1e3 * seconds[0], seconds[1] / seconds[0], seconds[2] / seconds[0], peak_memory(ours)


def streamer(n_shots, n_channels, n_samples):
    shots = 25.0 * np.arange(n_shots)
    return od.synthetic.layered_line(shots, shots[:, None] - 100 - 12.5 * np.arange(n_channels), n_samples=n_samples)


def floor_under(line):
    """The line's flat floor with a slight ripple, so that nothing can take a short cut."""
    return line.source_x, 200 + 0.1 * np.sin(line.source_x / 300)


def water_layer(line):
    axes = {"n_samples": line.n_samples, "dt": DT, "band": (0, 70)}
    trip = od.operators.WaterLayer(line.source_x, line.receiver_x, water_depth=floor_under(line), **axes)
    (transforms,) = best_times(
        lambda: [scipy.fft.irfft(scipy.fft.rfft(shot, 3 * line.n_samples // 2)) for shot in line.data], rounds=1
    )
    seconds, memory = once(partial(trip.dot, line.data))
    return len(line.data), line.data.nbytes / 1e6, seconds, seconds / transforms, memory


def marchenko(n_positions, n_samples=200):
    x = 12.5 * np.arange(n_positions)
    earth = {"n_samples": n_samples, "free_surface": False, "ghosts": "one"}
    data = od.synthetic.layered_line(x, x, **earth)
    response = od.synthetic.layered_line(x, x, spectrum=lambda f: 12.5 * DT * np.exp(-((f / 55) ** 8)), **earth)
    eliminate = partial(od.marchenko_demultiple, data, response=response, half_width=0.05)
    convolution = od.operators.MultidimensionalConvolution(response.data, dt=DT, dx=12.5, band=(0, 70))
    square = RNG.standard_normal((1000, 1000), "float32")
    ours, step, product = best_times(
        eliminate, lambda: convolution.H @ (convolution @ data.data), lambda: square @ square, rounds=1
    )
    limit = product * 3 * n_positions**3 * n_samples**2 / 2e9
    jakubowicz, _ = once(partial(od.predict_internal_multiples, data, horizon=0.35, ghosts="one"))
    return n_positions, ours, ours / limit, 10 * n_samples * step / ours, peak_memory(eliminate), jakubowicz


def main():
    warnings.filterwarnings("ignore", "numpy backend")
    warnings.simplefilter("ignore", od.QualityWarning)
    print_table("A crowded streamer line in 100 m of water", ["Method", "dB", "CPU s"], crowded_line())
    print_table(
        "PhaseShift, traces of 1000 samples",
        ["Traces", "ms", "Times PyLops' speed", "Times the speed of its FFTs alone", "MB"],
        [phase_shift(n) for n in (120, 1200)],
    )
    print_table(
        "WaterLayer, 48 channels x 250 samples, shots 2 channels apart",
        ["Shots", "Data MB", "One trip s", "Times its FFTs", "One trip MB"],
        [water_layer(streamer(n, 48, 250)) for n in (40, 400)],
    )
    print_table(
        "marchenko_demultiple and predict_internal_multiples, fixed spread, 200 samples",
        ["Positions", "s", "Times a matrix product", "Times the speed of a 10-term series", "MB", "Jakubowicz s"],
        [marchenko(n) for n in (32, 101)],
    )


if __name__ == "__main__":
    with on_cores(1):
        main()
