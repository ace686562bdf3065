from pathlib import Path

import numpy as np
import pytest

import opdemult as od
from tests.io.files import segy_bytes, su_bytes
from tests.streamer import OFFSET, streamer_line

CABLE = "--near-offset 100 --channel-spacing 25"
LINE = streamer_line(8, n_samples=220)
SHOT, CHANNEL = np.indices(LINE.shape[:2]).reshape(2, -1)
COURSE = np.array([[0.6], [-0.8]])
SHIP = np.array([[431200.0], [6712500.0]]) + COURSE * 25 * SHOT


def raw(name="raw.sgy", rows=slice(None), data=LINE.data, **headers):
    headers = {"fldr": 101 + SHOT, "tracf": 1 + CHANNEL} | headers
    columns = {key: np.rint(np.broadcast_to(values, SHOT.shape))[rows] for key, values in headers.items()}
    build = su_bytes if name.endswith(".su") else segy_bytes
    Path(name).write_bytes(build(data.reshape(SHOT.size, -1)[rows], **columns))


def ends(name="out.sgy"):
    headers = od.io.read(name).headers
    return np.array([headers[key] for key in ("sx", "sy", "gx", "gy")]).reshape(2, 2, -1)


def is_the_line(name="out.sgy", shots=slice(None)):
    line, true = od.io.read_line(name), LINE[shots]
    sign = -np.sign(line.offset[0, 0])  # Positions rise to the east or north, whatever the ship's course.
    order = np.s_[:, ::-1] if sign > 0 else np.s_[::-1, :]
    steps = np.diff(sign * line.source_x[order[0]])
    is_placed = np.allclose(steps, np.diff(true.source_x), atol=0.1) and np.allclose(
        sign * line.offset[order], OFFSET, atol=0.1
    )
    return is_placed and np.array_equal(line.data[order], true.data)


@pytest.mark.parametrize(
    ("headers", "more"),
    [
        ({}, ""),
        ({"tracf": 0}, ""),
        ({"fldr": 0}, ""),
        ({"fldr": 0, "ep": 900 - 10 * SHOT}, ""),
        ({"fldr": 0, "tracf": 0}, "--channels 24"),
    ],
)
def test_from_the_spacings(cli, headers, more):
    raw(**headers)
    said = cli(f"geometry raw.sgy out.sgy {CABLE} --shot-spacing 25 {more}")[1]
    assert said == "opdemult geometry: 8 shots over 175 m, offsets 100 to 675 m, 38 bins of 12.5 m\n"
    out = od.io.read("out.sgy")
    assert is_the_line() and np.array_equal(out.headers["cdp"], 24 + 2 * SHOT - CHANNEL)
    assert np.array_equal(out.headers["offset"], np.tile(OFFSET, 8))


def test_several_files_in_any_order_with_a_shot_missing(cli):
    raw("a.su", SHOT > 4), raw("b.su", SHOT < 4)
    od.assign_geometry(["a.su", "b.su"], "out.sgy", near_offset=100, channel_spacing=25, shot_spacing=25)
    assert is_the_line(shots=[0, 1, 2, 3, 5, 6, 7])


def test_the_first_breaks_say_which_channel_is_nearest(cli):
    raw(data=LINE.data[:, ::-1])
    assert "channel 24 is nearest" in cli(f"geometry raw.sgy out.sgy {CABLE} --shot-spacing 25")[1]
    assert is_the_line()
    assert (
        "show that the channels are" in cli(f"geometry raw.sgy out.sgy {CABLE} --shot-spacing 25 --near-channel 1")[1]
    )


def test_a_wrong_channel_spacing_is_named(cli):
    raw()
    said = cli("geometry raw.sgy out.sgy --near-offset 100 --channel-spacing 12.5 --shot-spacing 25")[1]
    assert "only if the channels are about 2 times as far apart" in said


def test_auxiliary_channels_are_not_counted(cli):
    raw(trid=np.where(CHANNEL < 2, 8, 1))
    cli("geometry raw.sgy out.sgy --near-offset 150 --channel-spacing 25 --shot-spacing 25")
    assert np.array_equal(od.io.read("out.sgy").headers["offset"], np.tile(OFFSET * (OFFSET < -125), 8))


def test_from_the_ships_positions_with_a_layback(cli):
    fixes = np.where(SHOT == 3, 0, np.where(SHOT == 5, SHIP - 25 * COURSE, SHIP))  # One is lost, and one is old.
    raw(sx=10 * fixes[0], sy=10 * fixes[1], scalco=-10)
    cli(f"geometry raw.sgy out.sgy {CABLE} --layback 60")
    assert np.allclose(ends(), [SHIP - 60 * COURSE, SHIP - COURSE * (160 + 25 * CHANNEL)], rtol=0, atol=0.01)


def test_from_a_table_of_every_other_shot(cli):
    raw(ep=2001 + SHOT)
    rows = [f"{2001 + k};{x:.2f};{y:.2f};{250 + k}".replace(".", ",") for k, (x, y) in enumerate(SHIP.T[::24])]
    Path("nav.csv").write_text("\r\n".join(["Line 4", "SP;Easting;Northing;Water depth", *rows[::2]]))
    cli(f"geometry raw.sgy out.sgy {CABLE} --navigation nav.csv")
    assert np.allclose(ends(), [SHIP, SHIP - COURSE * (100 + 25 * CHANNEL)], rtol=0, atol=0.01)
    assert np.array_equal(od.io.read("out.sgy").headers["swdep"], 250 + SHOT.clip(max=6))
    raw(ep=3001 + SHOT)
    assert (
        "the navigation has shots 2001 to 2007"
        in cli(f"geometry raw.sgy new.sgy {CABLE} --navigation nav.csv", status=1)[1]
    )
    assert "never overwritten" in cli(f"geometry raw.sgy nav.csv {CABLE} --navigation nav.csv", status=1)[1]
    assert not Path("new.sgy").exists()


def test_from_longitudes_and_latitudes(cli):
    raw()
    Path("nav.csv").write_text(
        "ffid,lat,lon\n" + "".join(f"{101 + k},{60 + k * 25 / 111412.3:.8f},-4.25\n" for k in range(8))
    )
    cli(f"geometry raw.sgy out.sgy {CABLE} --navigation nav.csv")
    assert is_the_line() and np.allclose(ends()[0, :, 0], [-4.25 * 3600, 60 * 3600], rtol=0, atol=1e-3)


def test_the_cable_follows_a_bend(cli):
    turn, channel = np.repeat(np.arange(120) / 120, 2), np.tile([1, 2], 120)  # on a circle of 3 km
    headers = {"fldr": 1 + np.arange(240) // 2, "tracf": channel, "sx": 3e5 * np.cos(turn), "sy": 3e5 * np.sin(turn)}
    Path("raw.sgy").write_bytes(segy_bytes(np.ones((240, 10)), scalco=-100, **headers))
    cli("geometry raw.sgy out.sgy --near-offset 100 --channel-spacing 700")
    sources, receivers = ends()[..., 80:]
    assert np.allclose(np.hypot(*receivers), 3000, atol=5)
    assert np.allclose(np.hypot(*(receivers - sources)), 700 * channel[80:] - 600, atol=0.01)


@pytest.mark.parametrize("offset", [OFFSET[::-1], OFFSET - 50])
@pytest.mark.parametrize(
    "command",
    ["geometry", "demultiple --no-predict --no-radon --no-swell --no-direct-wave --velocity 1500 --workers 1"],
)
def test_wrong_positions_are_put_right(cli, offset, command):
    behind = -offset[CHANNEL]
    raw(
        **dict(zip(("sx", "sy", "gx", "gy"), [*SHIP, *(SHIP - COURSE * behind)])),
        offset=behind,
        cdp=SHOT * 2 + 50 - behind / 25,
    )
    assert (
        "the arrivals show that the" in cli(f"{command.replace('--no-predict', '--predict false')} raw.sgy out.sgy")[1]
    )
    assert np.allclose(ends(), [SHIP, SHIP - COURSE * (100 + 25 * CHANNEL)], rtol=0, atol=4)
    headers = od.io.read("out.sgy").headers
    assert np.allclose(headers["offset"], 100 + 25 * CHANNEL, atol=4)
    assert not np.ptp(headers["cdp"] - 2 * SHOT + CHANNEL) or not np.ptp(headers["cdp"] + 2 * SHOT - CHANNEL)


def test_commands_see_feet_and_mark_them(cli):
    raw(offset=OFFSET[CHANNEL] / 0.3048, cdp=1 + SHOT)
    assert "taken as feet" in cli("nmo raw.sgy out.sgy --velocity 1500")[1]
    cli("nmo raw.sgy told.sgy --velocity 1500 --length-unit ft")
    out = od.io.read("out.sgy")
    assert np.array_equal(out.data, od.io.read("told.sgy").data) and np.allclose(out.offset[:24], OFFSET, atol=0.2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "has no positions"),
        (CABLE, "do not say where the ship was"),
        ("--shot-spacing 25", "offsets are empty"),
        ("--near-offset 100 --shot-spacing 25", "channel_spacing"),
        (f"{CABLE} --shot-spacing 0", "shot_spacing"),
        (f"{CABLE} --shot-spacing 25 --near-channel 5", "at an end"),
        (f"{CABLE} --shot-spacing 25 --channels 25", "no whole number"),
        (f"{CABLE} --shot-spacing 25 --navigation nav.csv", "not both"),
    ],
)
def test_what_is_missing_is_named(cli, options, cause):
    raw()
    assert cause in cli(f"geometry raw.sgy out.sgy {options}", status=1)[1] and not Path("out.sgy").exists()


@pytest.mark.parametrize("numbers", [{"fldr": 1 + SHOT}, {"fldr": 0, "ep": 900 - SHOT}, {"fldr": 900 - SHOT}])
def test_a_table_with_shot_points_and_records_is_matched_by_either(cli, numbers):
    raw(**numbers)
    rows = (f"{900 - k};{1 + k};{x};{y}" for k, (x, y) in enumerate(SHIP[:, CHANNEL == 0].T))
    Path("nav.csv").write_text("\n".join(["SP;FFID;X;Y", *rows]))
    cli(f"geometry raw.sgy out.sgy {CABLE} --navigation nav.csv")
    assert np.allclose(ends()[0], SHIP, rtol=0, atol=0.01)


def test_tapes_that_overlap_are_refused_and_a_new_count_is_not(cli):
    raw("one.sgy", SHOT < 6)
    raw("two.sgy", SHOT >= 4)
    said = cli(f"geometry one.sgy two.sgy out.sgy {CABLE} --shot-spacing 25", status=1)[1]
    assert "fldr goes back from 106 to 105" in said
    raw("two.sgy", SHOT >= 6, fldr=95 + SHOT)
    cli(f"geometry one.sgy two.sgy out.sgy {CABLE} --shot-spacing 25")
    assert is_the_line()


@pytest.mark.parametrize("numbers", ["shared", "blocks", "turns", "none"])
def test_the_sensors_of_one_channel_get_one_place(cli, numbers):
    shot, channel, sensor = np.indices((*LINE.shape[:2], 2)).reshape(3, -1)
    tracf = {"shared": channel, "blocks": channel + 24 * sensor, "turns": 2 * channel + sensor, "none": -1}[numbers]
    data = LINE.data[shot, channel]
    Path("raw.sgy").write_bytes(segy_bytes(data, fldr=1 + shot, tracf=1 + tracf, trid=11 + sensor))
    cli(f"geometry raw.sgy out.sgy {CABLE} --shot-spacing 25")
    assert np.array_equal(od.io.read("out.sgy").headers["offset"], OFFSET[channel])
