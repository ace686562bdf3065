"""The quality of a node's separation and primaries, and multidimensional deconvolution beside PyLops'."""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np
from pylops.waveeqprocessing import MDD

import opdemult as od
from opdemult.core.spectrum import Spectrum
from tests.benchmarks.timing import best_times, on_cores, print_table
from tests.helpers import snr
from tests.nodes import separated_over_structure


def one_node(depth, spacing):
    """Sixty thin beds, shots out to 2 km, and a noisy geophone with a resonance of 10 Hz."""
    rng = np.random.default_rng(depth)
    velocity = np.linspace(1700, 3200, 61) * np.exp(0.04 * rng.standard_normal(61))
    earth = dict(thickness=np.r_[depth, rng.uniform(10, 60, 60)], velocity=np.r_[1490, velocity])
    earth |= dict(density=np.r_[1000, 290 * velocity**0.25], n_samples=round((1.7 + depth / 350) / 0.004))
    offset = np.arange(-2000, 2000, spacing) + 4
    node = od.synthetic.layered_node(offset, **earth, sensitivity=-0.01, resonance=10, noise=0.01)
    start = time.process_time()
    waves = od.separate_up_down(node.pressure, node.vertical)
    water = {name: waves.settings[name] for name in ("water_depth", "water_velocity")}
    pairs, refused = [(node.up, node.pressure), (node.up, waves.signal)], []
    try:
        pairs.append((node.primaries, od.up_down_demultiple(waves.signal, waves.noise, **water).signal))
    except od.TooFewTraces:
        refused = ["refused"]
    seconds, t = time.process_time() - start, node.up.time
    weight = t**1.5 * (t > np.abs(offset)[:, None] / 1000) * (t < t[-1] - 0.3)
    scores = [round(snr(weight * true.data, weight * found.data)) for true, found in pairs]
    return depth, spacing, *scores, *refused, seconds


def over_structure():
    up, down, primaries = separated_over_structure()
    t, n = up.time, up.n_samples
    weight = t * (t < 1.05) * ((np.abs(up.offset) < 300) & (np.abs(up.receiver_x - 650) < 300))[..., None]
    direct = down * (t < np.hypot(down.offset, 3 * down.headers["gwdep"])[..., None] / 1500 - 0.08)

    def row(name, run, then=lambda result: result.signal.data):
        seconds = best_times(run, rounds=2, clock=time.process_time)[0]
        return name, snr(weight * primaries.data, weight * then(run())), seconds

    def one_at_a_time():
        alone = partial(od.up_down_demultiple, source_depth=0, point_source=False, water_velocity=1500)
        depth = up.headers["gwdep"][0]
        return np.stack([alone(up[:, k], down[:, k], water_depth=depth[k]).signal for k in range(len(depth))], axis=1)

    def reflected(response):
        first, second = (np.fft.rfft(each, 4 * n).transpose(2, 0, 1) for each in (direct.data, response))
        return np.fft.irfft((first @ second).transpose(1, 2, 0))[..., n - 1 : 2 * n - 1] * (2 * n - 1) ** 0.5

    ours = partial(od.multidimensional_demultiple, up, down, direct=direct, point_source=False)
    band = int(Spectrum.of(down.data, up.dt).top * 2 * n * up.dt)
    theirs = partial(MDD, down.data, up.data, dt=1, dr=1, nfmax=band, fftengine="scipy")
    blind_up, blind_down, _ = separated_over_structure(None)
    yield row("`up_down_demultiple`, a node at a time", one_at_a_time, np.asarray)
    yield row("`multidimensional_demultiple`", ours)
    yield row("The same, reciprocal", partial(ours, reciprocal=True))
    yield row(
        "The same, each geophone calibrated from its data", partial(ours.func, blind_up, blind_down, point_source=False)
    )
    for iterations in 10, 30, 100:
        yield row(f"PyLops' `MDD`, {iterations} iterations", partial(theirs, iter_lim=iterations), reflected)


if __name__ == "__main__":
    warnings.simplefilter("ignore", od.QualityWarning)
    with on_cores(1):
        rows = (one_node(depth, spacing) for depth in (60, 200, 700) for spacing in (12.5, 25.0, 50.0))
        print_table("One node", ["Water, m", "Shots, m", "Pressure", "Upgoing", "Primaries", "Seconds"], rows)
        if importlib.util.find_spec("deepwave"):
            print_table("Nodes over structure", ["Method", "dB", "Seconds"], over_structure())
