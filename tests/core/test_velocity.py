import numpy as np
import pytest

import opdemult as od
from opdemult.core.velocity import as_velocity

FIELD = od.VelocityField({300: od.Velocity([0, 1], [1500, 2500], eta=0.2), 100: od.Velocity([0, 2], [1500, 1900])})


def test_a_field_is_linear_between_locations_and_constant_beyond():
    assert FIELD.at(150)([1, 2]) == pytest.approx([0.75 * 1700 + 0.25 * 2500, 0.75 * 1900 + 0.25 * 2500])
    assert FIELD.at(150).eta_at(1) == pytest.approx(0.05)
    assert (FIELD.at(1)(1), FIELD.at(999)(1)) == (1700, 2500)


def test_a_field_is_looked_up_by_the_cdp_header():
    assert as_velocity(FIELD, od.Gather(np.ones((2, 5)), dt=0.004, headers={"cdp": 200}))(1) == 2100
    with pytest.raises(ValueError, match="cdp"):
        as_velocity(FIELD, od.Gather(np.ones((2, 5)), dt=0.004))


@pytest.mark.parametrize(
    "time, velocity, message",
    [
        ([0, 1], [1.5, 2], "km/s"),
        ([0, 1000], [1500, 2000], "milliseconds"),
        ([1, 0], [1500, 2000], "increase"),
        ([0, 1], [1500], "one for each"),
        ([0], [-1500], "positive"),
    ],
)
def test_bad_picks_are_named(time, velocity, message):
    with pytest.raises(ValueError, match=message):
        od.Velocity(time, velocity)
