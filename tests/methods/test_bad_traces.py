"""One bad trace does not spoil the others, whichever demultiple is called."""

from functools import partial

import numpy as np
import pytest

import opdemult as od
from opdemult.estimates.editing.screen import looks_sound
from tests.helpers import snr

GATHER, _, VELOCITY = od.synthetic.crowded_gather(100 + 25.0 * np.arange(40), water_depth=200, n_samples=300)
FLAT = od.synthetic.multiple_gather(n_traces=80, n_samples=300, seed=3)[0]
SPEEDS = np.linspace(1400, 2200, 30)
HYPERBOLAS = od.operators.HyperbolicRadon(GATHER.offset, SPEEDS, n_samples=300, dt=GATHER.dt)
METHODS = {
    **{
        name: partial(od.radon_demultiple, velocity=VELOCITY, cut=0.05, method=name)
        for name in ("sparse", "least-squares", "lambda-f")
    },
    "radon_separate": lambda gather: od.radon_separate(gather, HYPERBOLAS, noise_mask=SPEEDS < 1560),
    "fk": partial(od.fk_demultiple, velocity=VELOCITY, multiple_velocity=1500),
    "kl": lambda gather: od.kl_demultiple(gather=gather, multiple_velocity=1500),
    "model trace": partial(od.model_trace_demultiple, multiple_velocity=1500),
    "water layer": partial(od.water_layer_demultiple, water_depth=200),
    "taup": partial(od.taup_decon, water_depth=200),
    "radial": partial(od.radial_decon, water_depth=200),
}
FAULTS = {
    "reversed": np.negative,
    "noisy": lambda trace: trace + 3 * trace.std() * np.random.default_rng(0).standard_normal(trace.size),
    "late": lambda trace: np.roll(trace, 5),
    "weak": lambda trace: trace / 4,
}


def spoilt(gather, row, fault):
    data = gather.data.copy()
    data[row] = FAULTS[fault](data[row])
    return gather.with_data(data)


@pytest.mark.parametrize("name", METHODS)
def test_a_reversed_trace_changes_nothing_but_its_own_sign(name):
    with pytest.warns(od.QualityWarning, match="reversed: trace 13"):
        result = METHODS[name](spoilt(GATHER, 12, "reversed"))
    assert snr(METHODS[name](GATHER).noise, spoilt(result.noise, 12, "reversed")) > 40


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("row", [0, 30, -1])
def test_the_glance_that_spares_the_search_misses_no_fault(fault, row):
    assert looks_sound(FLAT) and not looks_sound(spoilt(FLAT, row, fault))


def test_new_traces_are_not_made_from_a_bad_one():
    new = partial(od.radon_interpolate, offset=GATHER.offset[10:15] + 12, moveout=(-0.05, 0.3), velocity=VELOCITY)
    with pytest.warns(od.QualityWarning, match="reversed"):
        assert snr(new(GATHER), new(spoilt(GATHER, 12, "reversed"))) > 40


@pytest.mark.parametrize("method", [od.kl_demultiple, od.model_trace_demultiple])
def test_the_sea_floor_stays_but_a_multiple_that_comes_first_goes(method):
    events = [od.synthetic.Event(0.3 * n, velocity=1500, amplitude=(-0.6) ** n) for n in range(1, 6)]
    made = partial(od.synthetic.event_gather, offset=GATHER.offset, n_samples=450, dt=0.004)
    assert snr(made(events[:1]), method(made(events), multiple_velocity=1500).signal) > 15
    assert method(made(events[1:]), multiple_velocity=1500).signal.data.std() < 0.2 * made(events[1:]).data.std()
