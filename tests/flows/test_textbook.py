"""A few Ricker hyperbolas, as they are typed in a notebook. Nothing is wrong with them, so nothing may be put right."""

import numpy as np
import pytest

import opdemult as od
from opdemult.processing import check_offsets, edit_traces, nmo_correct
from tests.helpers import ricker, snr

PRIMARIES = (0.4, 1500, 1), (0.7, 1800, 0.6), (1.1, 2200, -0.5), (1.5, 2600, 0.4)
MULTIPLES = (0.8, 1500, -0.5), (1.2, 1500, 0.3)
OFFSET = 30.0 * np.arange(40)


def hyperbolas(events, offset=OFFSET, noise=0.0, peak=25, n_samples=450):
    time = 0.004 * np.arange(n_samples)
    data = noise * np.random.default_rng(0).standard_normal((offset.size, n_samples))
    for tau, velocity, size in events:
        data += size * ricker(time - np.hypot(tau, offset[:, None] / velocity), peak)
    return od.Gather(np.float32(data), dt=0.004, offset=offset)


def test_reflections_in_white_noise_are_no_swell():
    result = od.demultiple(hyperbolas(PRIMARIES + MULTIPLES, noise=0.1))
    assert str(result.edits) == "no bad trace" and result.settings["water_depth"] == pytest.approx(300, abs=5)
    assert snr(hyperbolas(PRIMARIES, noise=0.1).data, result.signal.data) > 20


@pytest.mark.parametrize("events", [[(0.6, 2000, 1)], [(0.2, 2500, 1), (0.7, 3000, 0.7), (1.1, 3300, -0.5)]])
@pytest.mark.parametrize("spacing", [12.5, 50])
def test_steady_noise_on_few_traces_is_no_agc(events, spacing):
    assert edit_traces(hyperbolas(events, spacing * np.arange(12), noise=0.1)).gain is None


def test_traces_on_which_steep_events_cross_are_not_noisy():
    gather = hyperbolas([(0.4, 1500, 1), (0.8, 2000, 0.7)], 200 + 50.0 * np.arange(48), peak=20, n_samples=375)
    assert str(edit_traces(gather)) == "no bad trace"


@pytest.mark.parametrize("max_stretch", [0.5, None])
def test_flat_events_are_not_water_on_a_tenth_of_the_spread(max_stretch):
    gather = hyperbolas([(0.5, 1500, 1), (1.0, 1500, -0.5)], 50.0 * np.arange(16), noise=0.1, peak=20, n_samples=500)
    assert not check_offsets(nmo_correct(gather, velocity=1500, max_stretch=max_stretch))


@pytest.mark.filterwarnings("ignore:the direct wave or a mute hides")
def test_the_water_layer_method_invents_no_floor_within_the_wavelet():
    gather = hyperbolas([(0.3, 1800, 1), (0.6, 2200, 0.7), (1.0, 2600, -0.6)], noise=0.4)
    with pytest.warns(od.QualityWarning, match="there is no water"):
        assert not od.water_layer_demultiple(gather).noise.data.any()


def test_srme_says_that_a_gather_of_zeros_is_dead():
    with pytest.raises(od.TooFewTraces, match="every trace is dead"):
        od.srme(hyperbolas([]))
