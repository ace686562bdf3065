"""The classical demultiples that rely on moveout: f-k, K-L and the model trace."""

from functools import partial

import numpy as np
import pytest

import opdemult as od
from tests.helpers import ricker, snr

TIME, OFFSET = 0.004 * np.arange(700), 150 + 25.0 * np.arange(64)
VELOCITY = od.Velocity([0.6, 1.0, 2.8], [1500, 1900, 2700])
FK = partial(od.fk_demultiple, velocity=VELOCITY, multiple_velocity=1500)
KL = partial(od.kl_demultiple, multiple_velocity=1500)
MODEL = partial(od.model_trace_demultiple, multiple_velocity=1500)


def event(time, velocity, offset=OFFSET):
    return ricker(TIME - np.hypot(time, offset[:, None] / velocity), 22)


def cmp(offset=OFFSET):
    primaries = sum(0.5 * event(t, VELOCITY(t), offset) for t in (1.1, 1.45, 1.7, 2.1, 2.5))
    multiples = sum((-0.8) ** (n - 2) * event(0.6 * n, 1500, offset) for n in (2, 3, 4))
    return od.Gather(primaries + multiples, dt=0.004, offset=offset), primaries


@pytest.mark.parametrize("offset", [OFFSET, -OFFSET, np.r_[-OFFSET[::-1], OFFSET]], ids=["ahead", "behind", "split"])
@pytest.mark.parametrize(
    ("method", "floor"),
    [
        (FK, 11),
        (partial(FK, method="multiple"), 7),
        (partial(FK, method="primary"), 4),
        (KL, 13),
        (partial(KL, spread_fraction=None), 10),
        (MODEL, 14),
        (partial(MODEL, spread_fraction=None), 10),
    ],
)
def test_multiples_go(method, floor, offset):
    gather, primaries = cmp(offset)
    assert snr(primaries, method(gather).signal.data) > floor


@pytest.mark.parametrize("method", [KL, MODEL])
def test_a_start_time_protects_the_sea_floor_and_keeps_it_out_of_the_design(method):
    gather, primaries = cmp(np.random.default_rng(0).uniform(100, 1700, 64))
    floor = 20 * event(0.6, 1500, gather.offset)
    result = method(gather.with_data(gather.data + floor), start_time=lambda g: np.hypot(0.9, g.offset / 1500))
    assert snr(primaries, result.signal.data - floor) > 12


def test_fk_does_nearly_as_well_on_a_split_spread_as_on_one_side():
    scores = [
        snr(primaries, FK(gather).signal.data) for gather, primaries in map(cmp, (OFFSET, np.r_[-OFFSET[::-1], OFFSET]))
    ]
    assert scores[1] > scores[0] - 1.5


def test_fk_spares_the_sea_floor_where_the_velocities_agree():
    floor = event(0.5, 1500)
    assert snr(floor, FK(od.Gather(floor, dt=0.004, offset=OFFSET)).signal.data) > 30


def test_fk_can_reject_a_further_zone():
    gather, _ = cmp()
    assert snr(gather.data, FK(gather, reject=(0, np.inf)).noise.data) > 20


def test_fk_refuses_swapped_velocities_and_warns_of_close_ones():
    with pytest.warns(od.QualityWarning, match="nothing is removed"):
        od.fk_demultiple(cmp()[0], velocity=1505, multiple_velocity=1500)
    with pytest.raises(ValueError, match="must be below"):
        od.fk_demultiple(cmp()[0], velocity=1500, multiple_velocity=2000)


def test_the_global_models_are_the_stack_and_the_truncated_svd():
    gather, _ = cmp()
    flat = od.processing.nmo_correct(gather, velocity=1500, max_stretch=None)
    assert snr(od.processing.stack(flat).data[0, :600], MODEL(gather, spread_fraction=None).model[7, :600]) > 100
    u, s, vt = np.linalg.svd(flat.data, full_matrices=False)
    assert snr(u[:, :3] * s[:3] @ vt[:3], KL(gather, spread_fraction=None, rank=3).model) > 100


def test_a_low_cut_model_leaves_low_frequencies_alone():
    gather, _ = cmp()
    full, cut = (np.abs(np.fft.rfft(MODEL(gather, band=band).noise.data))[:, :22] for band in (None, (20, 125)))
    assert cut.max() < 0.05 * full.max()


@pytest.mark.filterwarnings("error")
def test_kl_spares_an_eigenimage_of_primaries():
    gather, primaries = cmp()
    assert snr(primaries, KL(gather.with_data(primaries)).signal.data) > 100
