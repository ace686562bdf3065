import numpy as np

import opdemult as od
from tests.helpers import snr

FLOOR = {"thickness": [400], "velocity": [1500, 1500], "density": [1000, 2000], "n_samples": 320}


def test_a_point_source_becomes_the_line_source():
    point, line = (od.synthetic.layered_shot([0, 300, 700], point_source=flag, **FLOOR) for flag in (True, False))
    assert snr(line.data, od.processing.line_source_correction(point).data) > 30


def test_it_honours_the_recording_delay():
    shot = od.synthetic.layered_shot([0, 300], point_source=True, **FLOOR)
    delayed = od.Gather(shot.data[:, 50:], dt=shot.dt, t0=50 * shot.dt)
    whole, part = (od.processing.line_source_correction(gather).data for gather in (shot, delayed))
    assert snr(whole[:, 50:], part) > 60


def test_the_inverse_restores_any_samples():
    line = od.ShotLine(
        np.random.default_rng(0).normal(size=(2, 3, 101)), dt=0.004, source_x=[0, 1], receiver_x=[0, 1, 2]
    )
    corrected = od.processing.line_source_correction(line)
    assert snr(line.data, od.processing.line_source_correction(corrected, inverse=True).data) > 200
