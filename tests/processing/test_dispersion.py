import numpy as np
import pytest

import opdemult as od
from tests.helpers import ricker

GUIDE = od.Waveguide(40, floor_velocity=2000)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_wave_that_leaves_the_source_both_ways_peaks_at_its_velocity(scale):
    offset = np.random.default_rng(0).uniform(-600, 600, 30)
    data = scale * ricker(0.004 * np.arange(201) - 0.1 - np.abs(offset)[:, None] / 1800).astype("float32")
    data[3] = 0
    image = od.processing.dispersion_image(od.Gather(data, dt=0.004, offset=offset), band=(10, 50))
    assert image.data.dtype == np.float32
    assert image.velocity[image.data.argmax(axis=0)] == pytest.approx(1800)
    assert image.data.max(axis=0) == pytest.approx(1, abs=1e-4)


def test_the_drawn_curve_lies_on_the_ridge():
    shot = od.synthetic.guided_wave_gather(GUIDE, np.arange(500, 1500, 12.5), n_samples=400, n_modes=1)
    image = od.processing.dispersion_image(shot, band=(18, 60))
    curve = od.plot.dispersion(image, waveguide=GUIDE).lines[0]
    ridge = image.velocity[image.data.argmax(axis=0)]
    assert ridge == pytest.approx(np.interp(image.frequency, *curve.get_data()), abs=6)


def test_silence_gives_an_empty_image():
    silence = od.Gather(np.zeros((3, 50)), dt=0.004, offset=[1, 2, 3])
    assert not od.processing.dispersion_image(silence).data.any()


def test_offsets_that_were_never_set_are_refused():
    with pytest.raises(ValueError, match="every offset is 0"):
        od.processing.dispersion_image(od.Gather(np.ones((3, 50)), dt=0.004, offset=[0, 0, 0]))
