from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.estimates import sea_floor
from opdemult.estimates.floor import likeliest_times
from tests.benchmarks.random_records import random_gather, random_line
from tests.helpers import ricker
from tests.land import land_shot

SHOTS = 25.0 * np.arange(30)
OFFSET = 100 + 25.0 * np.arange(4)
CABLE = 100 + 25.0 * np.arange(24)
EARTH = {"thickness": (400.0, 330.0, 350.0)}
FIELD = od.Sea(point_source=True)  # It spares the trials of the spreading.


def streamer(dip):
    truth = od.synthetic.dipping_floor_line(SHOTS, SHOTS[:, None] - OFFSET, floor=(220, dip, 0.4), reflectors=[])
    return truth.signal.with_data(truth.signal.data + truth.noise.data)


def depth_error(line, dip):
    x, depth = od.processing.pick_water_depth(line)
    return np.abs(depth - 220 - np.tan(np.radians(dip)) * x).max()


@pytest.mark.parametrize("dip", [0, 10, -6])
def test_picks_are_migrated_to_the_floor(dip):
    assert depth_error(streamer(dip), dip) < 0.7


def test_a_late_wavelet_is_timed_by_the_first_multiple():
    line = streamer(3)
    assert depth_error(line.with_data(np.roll(line.data, 6, axis=-1)), 3) < 1


def test_the_direct_wave_noise_dead_traces_and_a_burst_do_not_mislead():
    line = streamer(3)
    data = line.data + 0.3 * ricker(line.time - OFFSET[:, None] / 1500, 20)
    data += 5e-4 * np.random.default_rng(0).standard_normal(data.shape)
    data[5, 0], data[9], data[15, 0, 50] = 0, 0, 0.1
    assert depth_error(od.ShotLine(data, dt=line.dt, source_x=SHOTS, receiver_x=line.receiver_x), 3) < 4


def test_a_gather_with_a_recording_delay():
    shot = od.synthetic.layered_shot(OFFSET)
    late = od.Gather(shot.data[:, 30:], dt=shot.dt, offset=OFFSET, t0=shot.time[30])
    assert od.processing.pick_water_depth(late) == pytest.approx(200, abs=1)


def test_silence_is_refused():
    with pytest.raises(ValueError, match="every trace is dead"):
        od.processing.pick_water_depth(od.Gather(np.zeros((4, 50)), dt=0.004, offset=OFFSET))


def test_a_wavelet_that_peaks_over_a_period_late():
    shot = od.synthetic.layered_shot([100, 125], thickness=(230, 310, 270))
    late = od.Gather(shot.data, dt=shot.dt, offset=shot.offset, t0=0.06)
    assert od.processing.pick_water_depth(late) == pytest.approx(230, abs=3)


@pytest.mark.parametrize("seed", range(4))
def test_ripples_of_white_noise_are_not_picked(seed):
    shot = od.synthetic.layered_shot([100, 125])
    noisy = shot.with_data(shot.data + 0.1 * shot.data.max() * np.random.default_rng(seed).standard_normal(shot.shape))
    assert od.processing.pick_water_depth(noisy) == pytest.approx(200, abs=6)


def test_the_bubble_of_a_muted_direct_wave_is_passed_over():
    offset = 100 + 25.0 * np.arange(8)
    shot = od.synthetic.layered_shot(offset)
    bubble = 2 * shot.data.max() * ricker(shot.time - offset[:, None] / 1500 - 0.11, 20)
    assert od.processing.pick_water_depth(shot.with_data(shot.data + bubble)) == pytest.approx(200, abs=3)


def test_shots_with_an_earlier_event_follow_their_neighbours():
    line = streamer(3)
    data = line.data.copy()
    data[10:14] += np.roll(data[10:14], -30, axis=-1)
    assert depth_error(line.with_data(data, live=True), 3) < 2


def shallow(**options):
    return od.synthetic.crowded_gather(75 + 25.0 * np.arange(40), water_depth=60, n_samples=400, **options)[0]


@pytest.mark.filterwarnings("ignore:the direct wave or a mute")
@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_floor_with_no_echo_is_neither_a_deep_bed_nor_in_the_wavelet(seed):
    primaries = od.synthetic.crowded_gather(90 + 25.0 * np.arange(24), water_depth=45, n_samples=300, seed=seed)[1]
    assert 30 < sea_floor.estimate_water(primaries, od.Sea(), marine=True).water_depth < 100


@cache
def drawn(seed):
    return random_gather("shallow", seed)


@pytest.mark.filterwarnings("ignore:the direct wave or a mute")
@pytest.mark.parametrize("seed", [1018, 1024])
def test_a_shallow_floor_without_multiples_is_no_land(seed):
    record = drawn(seed)
    assert sea_floor.estimate_water(record.truth, od.Sea()).water_depth == pytest.approx(record.water_depth, rel=0.25)


def test_half_a_wavelength_of_water_is_not_taken_for_twice_that():
    record = random_line("shallow", 1000)
    assert np.median(od.processing.pick_water_depth(record.data)[1]) == pytest.approx(record.water_depth, abs=6)


@pytest.mark.parametrize("seed", [1004, 1018])
def test_a_late_gun_over_a_floor_that_hides_the_direct_wave(seed):
    sea = sea_floor.estimate_water((record := drawn(seed)).data.with_t0(0.1), od.Sea())
    assert sea.time_zero == pytest.approx(0.1, abs=0.015)
    assert sea.water_depth == pytest.approx(record.water_depth, abs=3)


def test_a_gain_does_not_make_a_shallow_floor_faint():
    gather = (record := drawn(1010)).data
    found = sea_floor.estimate_water(gather * gather.time**3, od.Sea())
    assert found.water_depth == pytest.approx(record.water_depth, abs=3)


def test_a_short_record_that_starts_below_the_floor_shows_it_by_its_first_multiple():
    gather = od.synthetic.crowded_gather(CABLE, water_depth=400, n_samples=345)[0]
    assert sea_floor.estimate_water(gather[:, 165:], od.Sea()).water_depth == pytest.approx(400, abs=8)


def muted(shot, time, velocity):
    return od.Gather(
        shot.data * (shot.time > time + np.abs(shot.offset)[:, None] / velocity), dt=shot.dt, offset=shot.offset
    )


@pytest.mark.parametrize("seed", range(8))
def test_land_gets_no_sea_and_keeps_its_offsets(seed):
    for shot in land_shot(seed), muted(land_shot(seed), 0.15, 2000), land_shot(100 + seed, ground_roll=False):
        assert not od.processing.check_offsets(shot)
        assert od.processing.estimate_sea(shot).is_land


@pytest.mark.parametrize("time", [0, 0.1, 0.2])
def test_a_muted_land_record_gets_no_sea(shared, time):
    assert od.processing.estimate_sea(muted(od.io.read(shared / "field/land_shot.su"), time, 1500)).is_land


def test_a_muted_floor_is_no_land():
    gather = shallow()
    muted = gather.with_data(gather.data * (kept := gather.time > gather.offset[:, None] / 950), live=kept)
    assert od.processing.estimate_sea(muted, sea=FIELD).water_depth == pytest.approx(60, abs=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [1004, 1010, 1013, 1018])
def test_the_beds_under_a_deep_mute_are_neither_land_nor_the_floor(seed):
    gather, depth = (record := drawn(seed)).data, record.water_depth
    kept = gather.time > np.hypot(2 * depth, gather.offset[:, None]) / 1500 + 0.2
    muted = gather.with_data(gather.data * kept, live=kept)
    assert sea_floor.estimate_water(muted, od.Sea()).water_depth == pytest.approx(depth, rel=0.1)


@pytest.mark.parametrize("samples", [0, 12])
def test_a_short_gun_delay_shows_in_shallow_water(samples):
    gather = shallow()
    sea = od.processing.estimate_sea(gather.with_t0(samples * gather.dt), sea=FIELD)
    assert sea.time_zero == pytest.approx(samples * gather.dt, abs=0.01 * bool(samples))
    assert sea.water_depth == pytest.approx(60, abs=3)


@pytest.mark.filterwarnings("error")
def test_a_floor_just_behind_a_strong_direct_wave_is_believed():
    raw = od.synthetic.raw_line(n_shots=6, n_channels=12, n_samples=150, near_offset=50, water_depth=150)
    depth, clean = (od.processing.pick_water_depth(line)[1][1:] for line in (raw.line, raw.primaries))
    assert depth[0] == pytest.approx(150, abs=1)  # The undulating floor has its mean depth there.
    assert depth == pytest.approx(clean, abs=1)


def test_one_of_a_few_shots_is_outvoted():
    line = streamer(0)[:4]
    data = line.data.copy()
    data[1] = np.roll(data[1], 8, axis=-1)
    assert depth_error(line.with_data(data, live=True), 0) < 2


def test_noise_is_not_taken_for_a_sea_floor():
    noise = od.Gather(np.random.default_rng(0).standard_normal((8, 400)), dt=0.004, offset=100 + 25.0 * np.arange(8))
    with pytest.warns(od.QualityWarning, match="may be no sea floor"):
        od.processing.pick_water_depth(noise)


def test_field_records(shared):
    def pick(name):
        return od.processing.pick_water_depth(od.io.read(shared / "field" / name))

    # The near traces' autocorrelation has its trough at 0.478 s. The floor's own envelope peaks half a period late.
    assert pick("viking_cmp807.su") == pytest.approx(356, abs=5)
    assert pick("pluto_shot30.sgy") == pytest.approx(1020, abs=20)
    with pytest.warns(od.QualityWarning, match="may be no sea floor"):
        pick("land_shot.su")


@cache
def crowded():
    return od.synthetic.crowded_gather(CABLE, water_depth=200, n_samples=300)[0]


def with_direct_wave(shot, power):
    time = shot.offset[:, None] / 1500
    return shot.with_data(shot.data + shot.data.max() * (0.1 / time) ** power * ricker(shot.time - time, 20))


def test_the_answers_are_plain_numbers():
    sea = od.processing.estimate_sea(crowded())
    assert [type(value) for value in sea.settings().values()] == [float, float, float, bool, float, bool]
    assert type(od.processing.pick_water_depth(crowded(), water_velocity=np.float64(1500))) is float


@pytest.mark.parametrize("header", ["swdep", "gwdep"])
def test_the_headers_give_a_floor_that_the_traces_do_not_show(header):
    noise = np.random.default_rng(0).standard_normal((24, 400))
    gather = od.Gather(noise, dt=0.004, offset=CABLE, headers={header: 310})
    assert od.processing.estimate_sea(gather, sea=FIELD).water_depth == pytest.approx(310, rel=0.03)


@pytest.mark.parametrize("stated", [40, 410, 700])
def test_a_plain_floor_outweighs_wrong_headers(stated):
    shot = od.synthetic.layered_shot(CABLE, **EARTH)
    gather = od.Gather(shot.data, dt=shot.dt, offset=CABLE, headers={"swdep": stated})
    assert od.processing.pick_water_depth(gather) == pytest.approx(400, abs=2)


@pytest.mark.parametrize("velocity", [1450, 1540])
def test_the_velocity_of_the_water(velocity):
    shot = od.synthetic.layered_shot(CABLE, velocity=(velocity, 1800, 2200, 2700), **EARTH)
    sea = od.processing.estimate_sea(shot, sea=FIELD)
    assert sea.water_velocity == pytest.approx(velocity, abs=5)
    assert sea.water_depth == pytest.approx(400, abs=2)


@pytest.mark.parametrize("depth", [10, 20, 30])
def test_a_deep_cable_does_not_change_the_velocity(depth):
    shot = od.synthetic.layered_shot(CABLE, tow_depth=depth, ghosts="one", **EARTH)
    assert od.processing.estimate_sea(shot, sea=FIELD).water_velocity == pytest.approx(1500, abs=6)


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("late", [0.0, 0.12, 0.3])
def test_a_late_gun(late, direct):
    shot = od.synthetic.layered_shot(CABLE, **EARTH)
    shot = with_direct_wave(shot, 2) if direct else shot
    data = np.pad(shot.data, ((0, 0), (round(late / shot.dt), 0)))
    sea = od.processing.estimate_sea(od.Gather(data, dt=shot.dt, offset=CABLE), sea=FIELD)
    assert sea.time_zero == pytest.approx(late, abs=0.02)
    assert sea.water_depth == pytest.approx(400, abs=3)


def test_a_line_source_is_told_by_its_multiples():
    sea = od.processing.estimate_sea(od.synthetic.layered_shot(CABLE, thickness=(200, 330, 350)))
    assert (sea.point_source, sea.gain_power) == (False, 0)


@pytest.mark.parametrize(("power", "point_source"), [(1.5, False), (2, True)])
def test_the_direct_wave_tells_the_source_where_no_multiple_does(power, point_source):
    shot = od.synthetic.layered_shot(CABLE, free_surface=False, n_samples=200, **EARTH)
    assert od.processing.estimate_sea(with_direct_wave(shot, power)).point_source is point_source


@pytest.mark.parametrize(("power", "point_source"), [(1, None), (1.5, False), (2, True)])
def test_a_lines_direct_wave_shows_a_source_without_gain(power, point_source):
    shot = with_direct_wave(od.synthetic.layered_shot(CABLE, free_surface=False, n_samples=200, **EARTH), power)
    x = 25.0 * np.arange(4)
    line = od.ShotLine(np.tile(shot.data, (4, 1, 1)), dt=shot.dt, source_x=x, receiver_x=x[:, None] - CABLE)
    assert sea_floor.estimate_water(line, od.Sea()).point_source is point_source


@pytest.mark.parametrize("power", [0, 2])
@pytest.mark.parametrize("beds", ["many", "few"])
def test_a_gain_is_measured(beds, power):
    few = od.synthetic.layered_shot(CABLE, thickness=(200, 330, 350), point_source=True)
    shot = few if beds == "few" else crowded()
    sea = od.processing.estimate_sea(shot.with_data(shot.data * shot.time**power))
    assert (sea.point_source, sea.gain_power) == (True, power)


def test_a_line_within_one_fresnel_zone_shows_its_source():
    x = 12.5 * np.arange(12)
    line = od.synthetic.layered_line(x, x, thickness=(90, 150, 400), n_samples=160)
    assert od.processing.estimate_sea(line).point_source is False


@pytest.mark.parametrize("n_samples", [200, 300, 400])
def test_the_lags_between_a_few_primaries_are_not_taken_for_the_floor(n_samples):
    shot = od.synthetic.layered_shot(CABLE, free_surface=False, n_samples=n_samples, **EARTH)
    known = od.Sea(water_velocity=1500, time_zero=0, point_source=True)
    assert od.processing.estimate_sea(shot, sea=known).water_depth == pytest.approx(400, abs=2)


def test_picks_keep_their_places_in_a_line_with_dead_shots(monkeypatch):
    line, seen = streamer(10), []
    monkeypatch.setattr(sea_floor, "likeliest_times", lambda shots, x: seen.append(x) or likeliest_times(shots, x))
    alive = (np.arange(30) < 4) | (np.arange(30) > 15)
    assert depth_error(line.with_data(line.data * alive[:, None, None], live=alive[:, None, None]), 10) < 1
    np.testing.assert_array_equal(seen[-1], SHOTS[alive])
