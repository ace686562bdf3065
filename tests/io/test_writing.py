import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

import opdemult as od
from opdemult.io.samples import IBM, decode_samples, encode_samples
from tests.io.files import DATA, ibm_word, saved, segy_bytes, su_bytes

HEADERS = {"offset": [100, -200, 300], "cdp": 7, "scalco": -10, "sx": 1234, "gx": [5, 6, 7], "delrt": 8}


def with_junk(content, start, size):
    """Fill header bytes that nothing interprets."""
    content = bytearray(content)
    for position in range(start, len(content), size):
        content[position + 118 : position + 214] = np.random.default_rng(position).bytes(96)
        content[position + 180 : position + 204 : 4] = content[position + 183 : position + 204 : 4] = bytes(
            6
        )  # no floats
    return bytes(content)


def changed(gather, **changes):
    arguments = {"dt": gather.dt, "t0": gather.t0, "offset": gather.offset, "origin": gather.origin}
    arguments["headers"] = {**gather.headers, **changes.pop("headers", {})}
    return od.Gather(changes.pop("data", gather.data), **arguments | changes)


FILES = {
    "big.su": with_junk(su_bytes(order=">", **HEADERS), 0, 320),
    "little.su": with_junk(su_bytes(**HEADERS), 0, 320),
    "ibm.sgy": with_junk(segy_bytes(code=1, binary={3255: ("h", 2), 3401: ("i", 99)}, **HEADERS), 3600, 320),
    "double.sgy": segy_bytes(code=6, order="<", encoding="ascii"),
    "stale.sgy": segy_bytes(ns=462, dt=0, gx=[5, 6, 7]),
    "texts.sgy": segy_bytes(texts=b"x" * 3200, binary={3505: ("h", 1)}),
    "extended.sgy": segy_bytes(binary={3501: ("B", 2), 3507: ("i", 1), 3529: ("i", 1)}, extension=b"e" * 240)
    + b"t" * 3200,
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("rebuild", [lambda gather: gather, lambda gather: gather.select([2, 0, 1]).select([1, 2, 0])])
def test_every_byte_comes_back(tmp_path, name, rebuild):
    od.io.write(tmp_path / "copy", rebuild(od.io.read(saved(tmp_path, FILES[name], name))))
    assert (tmp_path / "copy").read_bytes() == FILES[name]


def test_su_survives_a_visit_to_segy_and_to_the_other_byte_order(tmp_path):
    path = saved(tmp_path, FILES["little.su"], "in.su")
    for name, options in [("a.sgy", {}), ("b.su", {"byte_order": "little"}), ("c.su", {"byte_order": "big"})]:
        od.io.write(tmp_path / name, od.io.read(path), **options)
        path = tmp_path / name
    od.io.write(tmp_path / "d.su", od.io.read(path), byte_order="little")
    assert (tmp_path / "d.su").read_bytes() == FILES["little.su"]


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("name", ["out.su", "OUT.SEGY"])
@pytest.mark.parametrize(
    "content",
    [
        FILES["big.su"],
        segy_bytes(code=3, ns=462, dt=0, **HEADERS),
        segy_bytes(code=1, texts=b"((SEG: EndText))".ljust(3200), binary={3505: ("h", -1)}, **HEADERS),
    ],
    ids=["su", "integers", "uncounted"],
)
def test_what_is_written_opens_in_segyio(tmp_path, content, name, order):
    od.io.write(tmp_path / name, changed(od.io.read(saved(tmp_path, content)), data=DATA / 4), byte_order=order)
    peer = segyio.su.open if name.endswith(".su") else segyio.open
    with peer(tmp_path / name, ignore_geometry=True, endian=order) as file:
        assert np.array_equal(file.trace.raw[:], DATA / 4)
        assert np.allclose(file.samples[:2], [8, 12])
        assert file.attributes(segyio.su.offset)[:].tolist() == HEADERS["offset"]


def test_changes_are_stored_in_the_units_of_the_file(tmp_path):
    gather = od.io.read(saved(tmp_path, segy_bytes(binary={3255: ("h", 2)}, **HEADERS)))
    news = {"offset": [30.48, 0, -304.8], "headers": {"cdp": 9, "gx": 0.3048 * np.array([1.25, 2, 3]), "mute": 0.25}}
    od.io.write(tmp_path / "out.sgy", changed(gather, data=DATA[:, ::2], dt=0.008, t0=0.0125, **news))
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        stored = {name: file.header[0][getattr(segyio.su, name)] for name in ("offset", "cdp", "scalco", "sx", "gx")}
        assert stored == {"offset": 100, "cdp": 9, "scalco": -100, "sx": 12340, "gx": 125}
    again = od.io.read(tmp_path / "out.sgy")
    assert (again.n_samples, again.dt, again.t0, again.headers["mute"][0]) == (10, 0.008, 0.0125, 0.25)


def test_overrides_are_stored(tmp_path):
    path = saved(tmp_path, su_bytes(dt=0, cdpx=[1, 2, 3]), "in.su")
    gather = od.io.read(path, dt=0.002, offset=[5, 6, 7], header_bytes={"cdp": 181})
    od.io.write(tmp_path / "out.sgy", changed(gather, headers={"cdp": [4, 5, 6]}))
    again = od.io.read(tmp_path / "out.sgy")
    assert (again.dt, again.offset.tolist(), again.headers["cdpx"].tolist()) == (0.002, [5, 6, 7], [4, 5, 6])


def test_su_gets_scaled_times_in_milliseconds(tmp_path):
    od.io.write(
        tmp_path / "out.su",
        od.io.read(saved(tmp_path, segy_bytes(binary={3501: ("B", 1)}, sctrh=-10, delrt=1000, mute=2000))),
    )
    again = od.io.read(tmp_path / "out.su")
    assert (again.t0, again.headers["mute"][0]) == (0.1, 0.2)


@pytest.mark.parametrize(("n_samples", "dt"), [(70000, 0.001), (10, 62.5e-6), (10, 0.05)])
@pytest.mark.filterwarnings("ignore:only SEG-Y revision 2")
def test_sampling_beyond_revision_1(tmp_path, n_samples, dt):
    od.io.write(tmp_path / "out.sgy", od.Gather(np.ones((2, n_samples)), dt=dt))
    again = od.io.read(tmp_path / "out.sgy")
    assert (again.shape, again.dt) == ((2, n_samples), dt)


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_notes_go_on_blank_cards_only(tmp_path, encoding):
    content = "C 1 CLIENT".encode(encoding) + segy_bytes(encoding=encoding)[10:]
    path = saved(tmp_path, content)
    for note in ("first step", "word " * 700, "second step"):
        od.io.write(path, od.io.read(path), note=note)
    cards = [path.read_bytes()[start : start + 80].decode(encoding).rstrip() for start in range(0, 320, 80)]
    assert cards == ["C 1 CLIENT", "C 2 first step", "C 3 second step", "C 4"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("out.dat", {}, "does not tell the format"),
        ("out.su", {"t0": 0.0005}, "whole milliseconds"),
        ("out.su", {"headers": {"trid": 10**6}}, "'trid'.*16 bits"),
        ("out.su", {"headers": {"sx": np.nan}}, "finite"),
        ("out.su", {"data": np.full((1, 4), 1e60)}, "32-bit"),
        ("out.su", {"data": np.full((1, 4), 1e-50)}, "32-bit floats lose"),
        ("out.su", {"data": np.ones((1, 400)), "dt": 1 / 16000}, "write SEG-Y"),
        ("out.su", {"headers": {"sx": 3e10, "sy": 7}}, "share one scalar"),
        ("out.su", {"data": np.ones((1, 70000))}, "write SEG-Y"),
    ],
)
def test_a_refused_write_leaves_the_old_file(tmp_path, name, options, cause):
    path = saved(tmp_path, b"old", name)
    with pytest.raises(ValueError, match=cause):
        od.io.write(path, od.Gather(**{"data": DATA, "dt": 0.004, **options}))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_losing_the_mark_for_feet_is_reported(tmp_path):
    with pytest.warns(od.QualityWarning, match="stay in feet"):
        od.io.write(tmp_path / "out.su", od.io.read(saved(tmp_path, FILES["ibm.sgy"])))
    assert od.io.read(tmp_path / "out.su").offset.tolist() == HEADERS["offset"]


def test_headers_that_have_no_place_are_reported(tmp_path):
    with pytest.warns(od.QualityWarning, match="no place for azimuth"):
        od.io.write(tmp_path / "out.su", od.Gather(DATA, dt=0.004, headers={"azimuth": 3}))


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False, allow_subnormal=False), min_size=1))
def test_ibm_floats_are_the_nearest(values):
    data = np.array([values], np.float32)
    stored = np.empty((1, 4 * data.size), np.uint8)
    encode_samples(data, stored, IBM, ">")
    # The reference rounds ties to even, and the library away from zero.
    assert np.abs(stored.view(">u4")[0].astype(int) - [ibm_word(value) for value in values]).max() <= 1
    assert np.allclose(decode_samples(stored, data.size, IBM, ">"), data, rtol=2**-21, atol=0)
