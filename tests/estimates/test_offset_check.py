import warnings
from pathlib import Path

import numpy as np
import pytest

import opdemult as od
from opdemult.processing import OffsetCorrection, check_offsets
from tests.benchmarks.random_records import random_gather
from tests.helpers import ricker
from tests.streamer import OFFSET, streamer_line

FIELD = Path(__file__).parents[3] / "shared" / "field"
FOOT = 0.3048


def misplaced(line, offset, unit=1.0):
    source_x = line.source_x / unit
    return od.ShotLine(line.data, dt=line.dt, source_x=source_x, receiver_x=source_x[:, None] + offset / unit)


@pytest.mark.parametrize("dip", [0, 3])
@pytest.mark.parametrize(
    ("stated", "unit"),
    [(OFFSET, 1), (OFFSET - 50, 1), (OFFSET + 60, 1), (OFFSET[::-1], 1), (OFFSET, FOOT), (OFFSET[::-1] - 50, 0.1)],
)
def test_a_line_gets_its_true_offsets(stated, unit, dip):
    line = streamer_line(dip=dip)
    wrong = misplaced(line, stated, unit)
    mended = (found := check_offsets(wrong)).apply(wrong)
    assert bool(found) == (stated is not OFFSET or unit != 1)
    assert np.allclose(mended.source_x, line.source_x) and np.allclose(mended.offset, line.offset, atol=6)


@pytest.mark.parametrize("dip", [-3, 3])
def test_a_dip_shows_the_cables_side(dip):
    line = streamer_line(dip=dip)
    assert check_offsets(misplaced(line, -OFFSET)) == OffsetCorrection(other_side=True)
    assert not check_offsets(streamer_line(offset=-OFFSET, dip=dip))  # It may truly lead, as in modelling.


@pytest.mark.parametrize("late", [-0.04, 0.04, 0.1])
def test_a_gun_delay_is_no_layback(late):
    line = streamer_line(dip=2, late=late)
    assert not check_offsets(line) and not check_offsets(line[8])


def test_an_early_direct_wave_in_shallow_water():
    wrong = misplaced(line := streamer_line(depth=60), OFFSET - 60)
    assert check_offsets(wrong).shift == pytest.approx(-60, abs=12)
    assert check_offsets(wrong, offset_shift=-60).shift == -60
    assert check_offsets(wrong, sea=od.Sea(time_zero=0.0)).shift == pytest.approx(-60, abs=12)
    assert not check_offsets(line)


@pytest.mark.parametrize("speed", [1800, 2000, 2250, 3000])
def test_a_bed_on_land_and_its_multiples_are_no_sea_under_other_offsets(speed):
    for time in 0.25, 0.4, 0.6:
        events = [od.synthetic.Event(n * time, velocity=speed, amplitude=(-0.6) ** (n - 1)) for n in (1, 2, 3)]
        assert not check_offsets(od.synthetic.event_gather(events, 100 + 40.0 * np.arange(48), n_samples=550, dt=0.004))


def test_an_early_gun_that_a_layback_explains_as_well_needs_the_user():
    early = streamer_line(1, depth=60)[0].with_t0(-80 / 1500)
    with pytest.raises(ValueError, match=r"direct wave arrives before.*offset_shift.*time_zero"):
        od.demultiple(early)
    assert check_offsets(early, sea=od.Sea(time_zero=0.0)).shift == pytest.approx(-80, abs=12)
    settings = od.demultiple(early, offset_shift=0, radon=False).settings
    assert settings["time_zero"] == pytest.approx(-80 / 1500, abs=0.016)  # A wavelet is taken to peak so much later.
    assert settings["water_depth"] == pytest.approx(60, abs=6)


@pytest.mark.parametrize(("depth", "shift"), [(80, 55), (80, -55)])
def test_the_multiples_tell_a_layback_from_a_gun_delay(depth, shift):
    shot = od.synthetic.crowded_gather(100 + 25.0 * np.arange(40), water_depth=depth, n_samples=400)[0]
    shot = shot.with_t0(0.008)  # An air gun's wavelet peaks after its arrival.
    assert not check_offsets(shot)
    assert check_offsets(shot.with_offset(shot.offset - shift)).shift == pytest.approx(shift, abs=12)


@pytest.fixture(scope="module")
def shallow():
    return random_gather("shallow", 1000).data


@pytest.mark.parametrize(("shift", "late"), [(50, 0), (-50, 0), (-150, 0), (0, 0.04), (0, 0.1), (-60, 0.1)])
def test_a_layback_and_a_gun_delay_where_the_floor_hides_the_direct_wave(shallow, shift, late):
    wrong = shallow.with_offset(shallow.offset - shift).with_t0(late)
    assert check_offsets(wrong).shift == pytest.approx(shift, abs=18 * bool(shift))


def test_a_wrong_spacing_is_refused_when_the_first_channel_is_dead(shallow):
    wrong = shallow.with_offset(shallow.offset[0] + 4 * (shallow.offset - shallow.offset[0]))
    with pytest.raises(ValueError, match=r"0\.25 times as far apart"):
        check_offsets(wrong * (np.arange(wrong.n_traces) > 0)[:, None])


def test_a_corrected_gather_keeps_its_offsets():
    gather, _, velocity = od.synthetic.crowded_gather(100 + 50.0 * np.arange(40), water_depth=350, n_samples=400)
    assert not check_offsets(od.processing.nmo_correct(gather, velocity=velocity, max_stretch=None))


@pytest.mark.parametrize("ratio", [0.5, 2])
def test_a_wrong_channel_spacing_is_refused(ratio):
    shot = streamer_line(1)[0]
    wrong = shot.with_offset(OFFSET[0] + (OFFSET - OFFSET[0]) / ratio)
    with pytest.raises(ValueError, match=f"about {ratio} times as far apart"):
        od.demultiple(wrong)
    assert not check_offsets(wrong, offset_shift=0)


def test_four_times_the_spacing_does_not_pass_for_feet():
    shot = od.synthetic.layered_shot(x := 100 + 25.0 * np.arange(60), thickness=(450, 250, 350), n_samples=500)
    shot += np.float32(shot.data.max() * 100 / x[:, None] * ricker(shot.time - x[:, None] / 1500))
    with pytest.raises(ValueError, match=r"0\.25 times as far apart"):
        check_offsets(shot.with_offset(shot.offset[0] + 4 * (shot.offset - shot.offset[0])))
    assert check_offsets(shot.with_offset(shot.offset / FOOT)) == OffsetCorrection(FOOT)


def test_hard_rock_is_not_water_in_feet():
    x, time = 50 + 25.0 * np.arange(60), 0.004 * np.arange(400)
    rock = ricker(time - 0.01 - x[:, None] / 4900) + 3 * ricker(time - 0.01 - x[:, None] / 2500)
    assert not check_offsets(od.Gather(rock, dt=0.004, offset=x))
    assert not check_offsets(od.synthetic.multiple_gather(n_traces=30, n_samples=300)[0])


@pytest.mark.parametrize("method", [od.processing.estimate_sea, od.srme, od.water_layer_demultiple])
def test_no_sea_is_measured_under_false_offsets(method):
    shot = streamer_line(1)[0]
    with pytest.raises(ValueError, match=r"in feet.*length_unit"):
        method(shot.with_offset(OFFSET / FOOT))
    with pytest.raises(ValueError, match="far end"):
        method(shot.with_offset(OFFSET[::-1]))


def test_demultiple_works_on_the_true_offsets_and_returns_them():
    shot = streamer_line(1)[0]
    expected = od.demultiple(shot, radon=False)
    with pytest.warns(od.QualityWarning, match="in feet, and the channels are numbered from the far end"):
        result = od.demultiple(shot.with_offset(OFFSET[::-1] / FOOT), radon=False)
    assert np.allclose(result.signal.offset, OFFSET) and od.qc.snr(expected.noise, result.noise) > 30


@pytest.mark.skipif(not FIELD.exists(), reason="needs the field records")
def test_field_records():
    with warnings.catch_warnings(action="ignore"):
        records = [od.io.read_line(FIELD / "viking_shots.sgy")]
    records += [od.io.read(FIELD / name) for name in ("viking_cmp807.su", "land_shot.su")]
    for name in "canyon_shot", "yilmaz30", "yilmaz32", "yilmaz33":
        with np.load(FIELD / f"{name}.npz") as file:
            records.append(od.Gather(file["data"], dt=float(file["dt"]), offset=file["offset"]))
    assert not any(map(check_offsets, records))
    assert all(check_offsets(shot.with_offset(shot.offset[::-1])).far_end_first for shot in records[3:])
    assert all(check_offsets(shot.with_offset(shot.offset / FOOT)).unit == FOOT for shot in records[3:6])
