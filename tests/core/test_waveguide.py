import numpy as np
import pytest

import opdemult as od

ELASTIC = od.Waveguide(100, floor_velocity=4800, shear_velocity=3000, density_ratio=2.2)
FLUID = od.Waveguide(100, floor_velocity=4800, density_ratio=2.2)


@pytest.mark.parametrize(
    ("guide", "cutoffs", "velocities"),
    [
        (ELASTIC, [0, 4.887, 13.547, 22.208], [1500.28, 1765.97, 2619.29]),
        (FLUID, [3.948, 11.843, 19.739], [1572.24, 1912.56, 4535.28]),
    ],
)
def test_reference_values(guide, cutoffs, velocities):
    assert [guide.cutoff(mode=mode) for mode in range(len(cutoffs))] == pytest.approx(cutoffs, abs=1e-3)
    assert [guide.phase_velocity(20, mode=mode) for mode in range(3)] == pytest.approx(velocities, abs=0.01)


def test_the_elastic_fundamental_runs_from_rayleigh_to_scholte():
    assert ELASTIC.phase_velocity([20.18, 30, 1e4]) == pytest.approx([1500, 1492.61, 1489.83], abs=0.01)
    poisson_solid = od.Waveguide(100, floor_velocity=3000 * 3**0.5, shear_velocity=3000)
    assert poisson_solid.phase_velocity(0) == pytest.approx(3000 * np.sqrt(2 - 2 / 3**0.5))


def test_a_rigid_floor_has_the_textbook_group_velocity():
    guide = od.Waveguide(100, floor_velocity=19000, density_ratio=100)
    frequency = np.array([15.0, 30.0, 60.0])
    cosine = np.sqrt(1 - (3 * 1500 / 400 / frequency) ** 2)
    assert guide.phase_velocity(frequency, mode=1) == pytest.approx(1500 / cosine, rel=3e-3)
    assert guide.group_velocity(frequency, mode=1) == pytest.approx(1500 * cosine, rel=3e-3)


def test_a_mode_starts_at_its_cutoff_with_the_floors_velocity():
    cutoff = FLUID.cutoff(mode=1)
    assert FLUID.phase_velocity(cutoff, mode=1) == pytest.approx(4800)
    assert np.isnan([FLUID.phase_velocity(0.99 * cutoff, mode=1), FLUID.group_velocity(0, mode=1)]).all()


def test_soft_sediment_traps_only_the_interface_wave():
    mud = od.Waveguide(50, floor_velocity=1800, shear_velocity=400)
    assert mud.cutoff(mode=1) == np.inf
    velocity = mud.phase_velocity([0.1, 2, 50])
    assert 400 > velocity[0] > velocity[1] > velocity[2] > 340


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"water_depth": -5}, "water_depth"),
        ({"floor_velocity": 1400}, "no wave is trapped"),
        ({"shear_velocity": 1900}, "for a solid"),
        ({"density_ratio": 2000}, "kg/m3"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        od.Waveguide(**{"water_depth": 50, "floor_velocity": 2000, **options})
