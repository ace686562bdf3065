import numpy as np
import pytest

import opdemult as od
from tests.helpers import ricker, snr

# One velocity throughout, so that reflection coefficients do not depend on the angle: 0.4 at 150 m.
FLOOR = {"thickness": [150], "velocity": [1500, 1500], "density": [1000, 7000 / 3], "n_samples": 180, "dtype": "f8"}
WIDE = 10.0 * np.arange(-130, 131)


@pytest.mark.parametrize("ghosts", [True, "one", False])
def test_the_vertical_plane_wave_is_the_geometric_series(ghosts):
    shot = od.synthetic.layered_shot(WIDE, ghosts=ghosts, **FLOOR)
    series = sum(-((-0.4) ** order) * ricker(shot.time - 0.2 * order, 20) for order in (1, 2, 3))
    assert snr(series, 10 * shot.data.sum(axis=0)) > 60


def test_a_point_source_gives_the_image_source():
    offset = np.array([0.0, 200, -450])
    shot = od.synthetic.layered_shot(offset, point_source=True, ghosts=False, free_surface=False, **FLOOR)
    distance = np.hypot(offset, 300)[:, None]
    lag = shot.time - distance / 1500
    derivative = (ricker(lag + 1e-6, 20) - ricker(lag - 1e-6, 20)) / 2e-6
    assert snr(0.4 * derivative / (2 * np.pi * 1500 * distance), shot.data) > 45


def test_internal_multiples_can_be_left_out():
    layers = {**FLOOR, "thickness": [150, 120], "velocity": [1500] * 3, "density": [1000, 3000, 1000]}
    full, primaries = (
        10 * od.synthetic.layered_shot(WIDE, free_surface=False, internal_multiples=flag, **layers).data.sum(axis=0)
        for flag in (True, False)
    )
    assert full[[50, 90, 130]] == pytest.approx([0.5, -0.375, -0.09375], abs=1e-3)
    assert primaries[[50, 90, 130]] == pytest.approx([0.5, -0.375, 0], abs=1e-3)


def test_a_line_repeats_the_shot():
    line = od.synthetic.layered_line([0, 50], [100, 150], **FLOOR)
    assert snr(od.synthetic.layered_shot([100, 150, 50, 100], **FLOOR).data, line.data.reshape(4, -1)) > 200


@pytest.mark.parametrize(
    "options", [{"velocity": [1500]}, {"thickness": [-5]}, {"ghosts": 2}, {"tow_depth": 200}, {"velocity": [1.5, 2]}]
)
def test_bad_input(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        od.synthetic.layered_shot([0], **{**FLOOR, **options})
