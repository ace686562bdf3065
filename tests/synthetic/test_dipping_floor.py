import numpy as np
import pytest

import opdemult as od
from tests.helpers import ricker, snr


def test_multiples_at_zero_offset_follow_the_wedge_formula():
    truth = od.synthetic.dipping_floor_line([0], [0], floor=(200, 8, 0.5), reflectors=[], ghosts=False)
    dip, time = np.radians(8), truth.signal.time
    lengths = 2 * 200 / np.tan(dip) * np.sin(dip * np.arange(1, 10))
    events = [-((-0.5) ** n) * ricker(time - length / 1500, 20) / length**0.5 for n, length in enumerate(lengths, 1)]
    assert snr(events[0], truth.signal.data[0, 0]) > 80
    assert snr(sum(events[1:]), truth.noise.data[0, 0]) > 80


def test_the_line_is_reciprocal():
    x = 90.0 * np.arange(6)
    multiples = od.synthetic.dipping_floor_line(x, x).noise.data
    assert snr(multiples, multiples.transpose(1, 0, 2)) > 80


def test_a_floor_that_leaves_the_water_is_refused():
    with pytest.raises(ValueError, match="below the surface"):
        od.synthetic.dipping_floor_line([0, 3000], [0], floor=(100, -5, 0.4))


def test_each_ghost_weighs_a_ray_by_its_cosine():
    both, one, none = (
        od.synthetic.dipping_floor_line([0], [400], floor=(150, 0, 0.4), reflectors=[], ghosts=ghosts).signal.data.max()
        for ghosts in (True, "one", False)
    )
    assert [both / one, one / none] == pytest.approx([0.6, 0.6])
