"""Awkward gathers give every classical method a finite, scale-free result, or a clear error."""

import numpy as np
import pytest

import opdemult as od
from tests.helpers import snr

pytestmark = pytest.mark.filterwarnings("ignore::opdemult.QualityWarning")  # The data are mostly noise.

METHODS = {
    "fk_filter": {"reject": (300, 1300)},
    "fk_demultiple": {"velocity": 2200, "multiple_velocity": 400},
    "kl_filter": {"window": (4, 0.2)},
    "kl_demultiple": {"multiple_velocity": 1500},
    "pegleg_demultiple": {"horizon": [0.2, 0.3]},
    "model_trace_demultiple": {"multiple_velocity": 1500},
    "predictive_decon": {"lag": 0.02, "length": 0.04, "period": 0.1},
    "taup_decon": {"water_depth": 90},
    "radial_decon": {"water_depth": 90},
    "radial_filter": {"reject": (300, 1300), "agc_length": 0.2},
    "fx_decon": {},
}
MULTIPLE = od.synthetic.ricker(0.004 * np.arange(151) - np.hypot(0.45, (40 + 6 * np.arange(21)[:, None]) / 1500), 25)
DATA = (np.random.default_rng(0).standard_normal((21, 151)) + 10 * MULTIPLE).astype("float32")


def run(name, data, t0=0.0, live=None, **options):
    gather = od.Gather(data, dt=0.004, offset=40 + 6.0 * np.arange(len(data)), t0=t0, live=live)
    result = getattr(od, name)(gather, **METHODS[name], **options)
    assert result.signal.dtype == result.noise.dtype == data.dtype
    assert not result.noise.data[~gather.live].any()
    return result.noise.data


@pytest.mark.parametrize("name", METHODS)
def test_scale_and_precision_change_nothing(name):
    exact = run(name, DATA.astype(float))
    assert exact.any()
    for scale in 1e-20, 1e20:
        assert snr(exact, run(name, np.float32(scale) * DATA).astype(float) / scale) > 50


@pytest.mark.parametrize("t0", [-0.1, 0.1])
@pytest.mark.parametrize("name", METHODS)
def test_dead_traces_mutes_and_start_time(name, t0):
    data = DATA * (np.arange(151) >= 3 * np.arange(21)[:, None])
    data[[0, 5, 6, 8, 20]] = 0
    noise = run(name, data, t0, start_time=t0 + 0.3)
    assert noise[:, 80:].any()
    assert not noise[:, :75].any()


@pytest.mark.parametrize("name", METHODS)
def test_samples_marked_as_not_live_have_no_effect(name):
    live = np.ones(DATA.shape, bool)
    live[7], live[12:15, 60:90] = False, False
    assert snr(run(name, DATA * live, live=live), run(name, np.where(live, DATA, 50 * DATA), live=live)) > 80


@pytest.mark.parametrize("name", METHODS)
def test_zeros_and_the_smallest_gathers(name):
    assert not run(name, 0 * DATA).any()
    assert np.isfinite(run(name, DATA[:4])).all()
    if name != "predictive_decon":
        with pytest.raises(od.TooFewTraces):
            run(name, DATA[:1])
