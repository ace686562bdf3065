from functools import partial

import numpy as np
import pytest
import scipy.signal
import scipy.sparse.linalg

import opdemult as od
from tests.helpers import snr
from tests.nodes import EARTH, OFFSET, WATER, node, score


def bare(gather):
    return od.Gather(gather.data, dt=gather.dt, offset=gather.offset)


@pytest.mark.parametrize("point_source", [True, False])
def test_the_water_and_the_geophone_are_found_without_headers(point_source):
    made = node(sensitivity=-0.003, resonance=10, point_source=point_source)
    late = np.fft.irfft(np.fft.rfft(made.vertical.data, 280) * np.exp(-1j * np.pi * np.linspace(0, 0.3, 141)))
    result = od.separate_up_down(bare(made.pressure), made.vertical.with_data(late[:, :140]), point_source=point_source)
    assert score(made.up, result) > 28
    assert result.settings["water_depth"] == pytest.approx(160, abs=1)
    assert result.settings["water_velocity"] == pytest.approx(1480, abs=8)


def test_the_hydrophone_may_have_a_low_cut():
    made, cut = node(resonance=10), scipy.signal.butter(1, 3, "highpass", fs=125)
    pressure, up = (each.with_data(np.float32(scipy.signal.lfilter(*cut, each))) for each in (made.pressure, made.up))
    assert score(up, od.separate_up_down(pressure, made.vertical)) > 30


def test_the_angle_of_incidence_is_allowed_for():
    made = node()
    result = od.separate_up_down(made.pressure, made.vertical, calibration=1, **WATER)
    assert score(made.up, result) > 35
    assert score(made.up, (made.pressure - made.vertical) * 0.5) < 15


def test_the_noise_of_the_sensors_stays_out():
    made = node(noise=0.2)
    noisy, clean = (
        score(made.up, od.separate_up_down(made.pressure, made.vertical, calibration=1, **WATER, denoise=denoise))
        for denoise in (False, True)
    )
    assert clean > noisy + 4


def test_undoing_the_resonance_does_not_let_the_recorder_s_noise_drift():
    made = node(resonance=10)
    hiss = 0.01 * made.vertical.data.std() * np.random.default_rng(0).standard_normal(made.vertical.shape)
    vertical = made.vertical.with_data(np.float32(made.vertical.data + hiss))
    assert score(made.up, od.separate_up_down(made.pressure, vertical, **WATER)) > 25


def test_shots_may_be_irregular_missing_aliased_and_in_any_order():
    rng = np.random.default_rng(1)
    offset = rng.permutation(60.0 * np.arange(-15, 16) + rng.uniform(-8, 8, 31))
    offset = offset[~np.isin(np.rint(offset / 60), [-9, 3, 12])]
    made = od.synthetic.layered_node(offset, **EARTH, n_samples=140, dt=0.008, peak=11, resonance=10)
    assert score(made.up, od.separate_up_down(made.pressure, made.vertical)) > 20


@pytest.mark.parametrize("error", [3, 30])
def test_the_two_sides_may_differ(error):
    """A node that is not where its offsets say has a lopsided gather, as over dip."""
    made = node()
    moved = (gather.with_offset(OFFSET + error) for gather in (made.pressure, made.vertical))
    assert score(made.up, od.separate_up_down(*moved)) > 28


def test_the_settings_give_the_result_again_through_a_file(tmp_path):
    made = node(sensitivity=-0.003, resonance=10, point_source=True)
    result = od.separate_up_down(made.pressure, made.vertical)
    od.io.write_settings(tmp_path / "node.toml", result.settings)
    again = od.separate_up_down(made.pressure, made.vertical, **od.io.read_settings(tmp_path / "node.toml"))
    assert snr(result.signal.data, again.signal.data) > 60


def test_an_operator_and_a_solver_of_one_s_own():
    made, seen = node(), []
    sensor = od.operators.DualSensor(OFFSET, **WATER, n_samples=140, dt=0.008, max_frequency=35)

    def solver(op, records, **options):
        seen.append(op)
        return od.solvers.least_squares(op, records, initial=op.damped_inverse(records), iterations=2, **options)

    result = od.separate_up_down(made.pressure, made.vertical, calibration=1, **WATER, operator=sensor, solver=solver)
    assert seen == [sensor]
    assert result.solution.iterations == 2
    assert score(made.up, result) > 28


def test_a_solver_of_scipy_s_agrees_with_ours():
    made = node()
    theirs, ours = (
        od.separate_up_down(made.pressure, made.vertical, calibration=1, **WATER, solver=solver).signal.data
        for solver in (partial(scipy.sparse.linalg.lsqr, iter_lim=3), partial(od.solvers.least_squares, iterations=3))
    )
    assert snr(ours, theirs) > 40


def test_a_record_that_is_not_the_vertical_component_is_refused():
    made = node()
    sideways = made.pressure.with_data(np.float32(np.tanh(OFFSET / 200)[:, None] * made.pressure.data))
    with pytest.raises(od.TooFewTraces, match="vertical component"):
        od.separate_up_down(made.pressure, sideways)


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_gained_records_are_refused(power):
    with pytest.raises(ValueError, match="no gain"):
        od.separate_up_down(*(each * each.time**power for each in (node().pressure, node().vertical)))


def test_a_floor_of_basalt_is_not_taken_for_a_gain():
    made = node(velocity=(1480, 4500, 4800, 5000), density=(1000, 2700, 2700, 2800))
    assert score(made.up, od.separate_up_down(made.pressure, made.vertical)) > 25


def test_a_clipped_direct_wave_is_refused():
    top = 0.6 * np.abs(node().pressure.data).max()
    with pytest.raises(od.TooFewTraces, match="hydrophone's direct wave is clipped"):
        od.separate_up_down(node().pressure.with_data(node().pressure.data.clip(-top, top)), node().vertical)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda z: dict(vertical=z[::-1]), "same shots in the same order"),
        (lambda z: dict(vertical=z[:, :100]), "vertical"),
        (lambda z: dict(vertical=0 * z), "two live traces"),
        (lambda z: dict(vertical=node().pressure), "same record"),
        (lambda z: dict(calibration=z[:2]), "one live trace"),
        (lambda z: dict(water_depth=([0, 1], [100, 200])), "node's own"),
        (lambda z: dict(sea=od.Sea(gain_power=2)), "undo the gain"),
    ],
)
def test_wrong_input_is_named(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        od.separate_up_down(node().pressure, **{"vertical": node().vertical} | change(node().vertical))
