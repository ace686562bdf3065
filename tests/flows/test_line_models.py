"""The models of a line's multiples together, at its ends and over a hidden floor."""

from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.blend import share_of_second
from opdemult.estimates.lateral_likeness import flatness
from opdemult.estimates.peg_leg_floor import floor_from_peg_legs
from opdemult.flows.line_radon import WORTH, Moveout
from opdemult.flows.options import Options
from tests.helpers import snr

pytestmark = pytest.mark.filterwarnings("ignore:.*alias:opdemult.QualityWarning")
EARTH = {"thickness": (170, 330, 250), "n_samples": 130, "dt": 0.008, "peak": 14}
SHOTS = 25.0 * np.arange(24)
CABLE = SHOTS[:, None] - 75 - 25.0 * np.arange(20)


@cache
def flat():
    return [od.synthetic.layered_line(SHOTS, CABLE, free_surface=flag, **EARTH) for flag in (True, False)]


def test_over_flat_beds_the_first_shots_do_as_well_as_the_middle():
    line, truth = flat()
    signal = od.srme(line, point_source=False).signal.data
    first, middle = (snr(truth.data[shots], signal[shots]) for shots in (np.s_[:3], np.s_[18:21]))
    assert first > max(middle - 1, snr(truth.data, line.data) + 4)


def test_identical_shots_with_a_mute_and_no_noise_give_a_result_and_its_shares():
    line, truth = (od.processing.outer_mute(each, velocity=1500, time=0.04) for each in flat())
    result = od.demultiple(line, predict="srme", radon=False)
    assert snr(truth.data, result.signal.data) > snr(truth.data, line.data) + 5
    assert list(result.shares) == ["SRME", "Water layer"]
    assert sum(result.shares.values()) == pytest.approx(1)


def test_the_better_of_two_estimates_earns_the_share():
    (line, truth), velocity = flat(), od.Velocity([0.23, 1.0], [1500, 1900])
    shot, primaries = line[0], truth[0]
    good, bad = (primaries + left * (shot - primaries) for left in (0.02, 0.5))
    assert share_of_second(bad, good, velocity, 0.4) == 1
    assert share_of_second(good, bad, velocity, 0.4) == 0
    over = primaries - 0.5 * (shot - primaries)
    assert share_of_second(bad, over, velocity, 0.4) == pytest.approx(0.5, abs=0.15)


def test_flatness_falls_steadily_with_the_dip():
    shot, rng = flat()[0].data[0], np.random.default_rng(0)
    spectra, frequency = np.fft.rfft(shot, 260), np.fft.rfftfreq(260, 0.008)

    def measured(slope):
        delay = slope * SHOTS + 0.001 * rng.standard_normal(SHOTS.size)  # No gun fires on time.
        samples = np.fft.irfft(spectra * np.exp(-2j * np.pi * frequency * delay[:, None, None]))[..., :130]
        return flatness(od.Shots(flat()[0].with_data(samples)), 1 / 14)

    level, gentle, dipping, steep = map(measured, (0, 2e-5, 4e-5, 2e-4))
    assert level > 0.95 > gentle > dipping > 0.05 > steep


def test_peg_legs_straighten_a_floor_that_lies_in_the_gap():
    shots = 15.0 * np.arange(70)
    made = od.synthetic.dipping_floor_line(
        shots, shots[:, None] - 150 - 15.0 * np.arange(20), floor=(70, 1, 0.4), n_samples=200, dt=0.006, peak=18
    )
    line, x = made.signal + made.noise, np.arange(0.0, 1000, 15)
    true = 70 + np.tan(np.radians(1)) * x
    wrong = od.Sea((x, true + 3 * np.sin(x / 70)), 1500, 0, False)
    found = floor_from_peg_legs(od.Shots(line), wrong, Spectrum.of(line.data, line.dt))
    assert np.std((found.floor(x) - true)[10:-5]) < 0.5 * np.std(wrong.floor(x) - true)


def test_radon_is_worth_its_time_only_where_a_prediction_has_left_multiples():
    offset, shots = 100 + 50.0 * np.arange(32), 25.0 * np.arange(34)
    gather, primaries, velocity = od.synthetic.crowded_gather(offset, water_depth=300, n_samples=400, band=(8, 35))

    def line(left):
        data = [(primaries + left * (gather - primaries)).data] * shots.size
        return od.Shots(od.ShotLine(data, dt=gather.dt, source_x=shots, receiver_x=shots[:, None] - offset))

    done = Options(velocity=velocity, predict="srme", bubble=[1], water_velocity=1500, time_zero=0)
    radon = Moveout.of(done, {1: 300.0}, flatness=0)
    good, poor = (radon.most_taken(line(left), line(1), od.Sea(300, 1500, 0)) for left in (0.01, 0.7))
    assert good < WORTH < poor
