import gzip
import io
import pickle
import struct
import tracemalloc

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import opdemult as od
from opdemult.io.samples import _fitting_formats
from tests.io.files import DATA, cmp_line, ibm_word, saved, segy_bytes, su_bytes

REVISION_2 = {3501: ("B", 2)}


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: od.io.read(saved(tmp_path, content, "named.dat"), **options)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_every_sample_format_in_either_byte_order(read, code, order):
    data = np.abs(DATA) if code in (10, 11, 12, 15, 16) else DATA
    gather = read(segy_bytes(data, code=code, order=order, offset=[10, 20, 30]))
    assert np.array_equal(gather.data, data)
    assert gather.dtype == (np.float64 if code == 6 else np.float32)
    assert (gather.dt, gather.offset.tolist()) == (0.004, [10, 20, 30])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("shape", [(1, 20), (3, 20), (1, 257), (4, 514), (3, 1028), (31, 256), (9, 840)])
def test_su_byte_order_is_found_even_where_both_fit(read, order, shape):
    data = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    assert np.array_equal(read(su_bytes(data, order=order)).data, data)


def test_su_whose_samples_look_like_a_format_code(read):
    content = bytearray(su_bytes(np.ones((9, 840))))
    content[3224:3226] = b"\5\0"
    assert read(content).shape == (9, 840)


def test_unnormalised_ibm_floats(read):
    words = struct.pack(">4I", 0x41100000, 0x42010000, 0xC5000018, 0x46000000)
    assert read(segy_bytes(np.zeros((1, 4)), code=1)[:-16] + words).data.tolist() == [[1, 1, -1.5, 0]]


def test_a_file_that_segyio_wrote(tmp_path):
    data = np.random.default_rng(0).standard_normal((5, 30)).astype(np.float32)
    segyio.tools.from_array2D(tmp_path / "peer.sgy", data.copy(), dt=2000, delrt=8)
    gather = od.io.read(tmp_path / "peer.sgy")
    assert np.allclose(gather.data, data, rtol=2e-6)
    assert (gather.dt, gather.t0, gather.headers["xline"].tolist()) == (0.002, 0.008, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("count", [2, -1])
@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_extended_text_headers(read, count, encoding):
    texts = ("first".ljust(3200) + "(( seg: endtext ))".ljust(3200)).encode(encoding)
    assert np.array_equal(read(segy_bytes(texts=texts, binary={3505: ("h", count)})).data, DATA)


def test_junk_in_fields_that_revision_0_left_unassigned(read):
    junk = {3269: ("i", 51488), 3273: ("d", 7.0), 3505: ("h", 1234), 3507: ("i", 3), 3529: ("i", 9)}
    gather = read(segy_bytes(binary=junk, sctrh=1234, delrt=8))
    assert (gather.shape, gather.dt, gather.t0) == (DATA.shape, 0.004, 0.008)


@pytest.mark.parametrize("count", [{3507: ("i", 1)}, {3502: ("B", 1), 3507: ("h", 1)}])
def test_trace_header_extensions_override_the_basic_header(read, count):
    extension = bytearray(232) + b"SEG00001"
    struct.pack_into(">d", extension, 128, 112.5)
    gather = read(segy_bytes(binary=REVISION_2 | count, extension=bytes(extension), offset=113, cdp=4))
    assert np.array_equal(gather.data, DATA)
    assert (gather.offset[0], gather.headers["cdp"][0]) == (112.5, 4)


def test_revision_2_sampling_and_trailer(read):
    binary = REVISION_2 | {3221: ("H", 0), 3269: ("i", 20), 3217: ("h", 63), 3273: ("d", 62.5), 3529: ("i", 1)}
    gather = read(segy_bytes(binary=binary, dt=63) + b" " * 3200)
    assert (gather.shape, gather.dt) == (DATA.shape, 62.5e-6)


@pytest.mark.parametrize(("in_binary", "in_trace"), [(20, 462), (20, 0), (0, 20), (25, 20), (120, 20)])
def test_the_length_that_fits_the_file_is_used(read, in_binary, in_trace):
    assert np.array_equal(read(segy_bytes(binary={3221: ("H", in_binary)}, ns=in_trace)).data, DATA)


def test_long_traces_and_headers_full_of_junk(read):
    gather = read(segy_bytes(np.ones((2, 60000)), ns=[0, 16448], dt=[0, 16448], delrt=[0, 16448]))
    assert (gather.shape, gather.dt, gather.t0) == ((2, 60000), 0.004, 0)


@pytest.mark.parametrize(("in_binary", "in_trace", "dt"), [(2000, 0, 0.002), (-2, 1000, 0.001), (2000, -25000, 0.002)])
def test_interval_from_whichever_header_has_one(read, in_binary, in_trace, dt):
    assert read(segy_bytes(binary={3217: ("h", in_binary)}, dt=in_trace)).dt == dt


@pytest.mark.parametrize(
    "content",
    [su_bytes(dt=0), segy_bytes(binary={3217: ("h", -2)}, dt=-5), segy_bytes(dt=2000), su_bytes(dt=[4000, 2000, 4000])],
    ids=range(4),
)
def test_a_missing_or_disputed_interval_is_never_guessed(read, content):
    with pytest.raises(ValueError, match=r"named\.dat.*sample interval.*dt="):
        read(content)
    assert read(content, dt=0.001).dt == 0.001


def test_scalars_and_feet(read):
    headers = {"scalco": [-10, 100, 0], "sx": 55, "scalel": -100, "gelev": 250, "sctrh": -10, "delrt": 1000, "mute": 40}
    gather = read(segy_bytes(binary={3255: ("h", 2), 3501: ("B", 1)}, offset=1000, **headers))
    assert np.allclose(gather.headers["sx"] / 0.3048, [5.5, 5500, 55])
    assert np.allclose([gather.headers["gelev"][0], gather.offset[0]], [0.762, 304.8])
    assert np.allclose([gather.t0, gather.headers["mute"][0]], [0.1, 0.004])
    assert read(segy_bytes(binary={3255: ("h", 2)}, offset=1000), length_unit="m").offset[0] == 1000
    assert read(su_bytes(delrt=-100, sctrh=-10)).t0 == -0.1


def test_offsets_from_coordinates(read):
    assert read(su_bytes(sx=1000, gx=[700, 1000, 1600], sy=0, gy=[-400, 0, 800], scalco=-10)).offset.tolist() == [
        -50,
        0,
        100,
    ]
    assert read(su_bytes(sx=9, gx=9, sy=100, gy=[50, 150, 200])).offset.tolist() == [-50, 50, 100]
    assert read(su_bytes(sx=[1, 2, 3])).offset is None
    assert np.allclose(read(su_bytes(gx=[1, 2, 3], counit=2)).offset, 1855.3 / 60 * np.arange(1, 4), rtol=1e-4)


def test_a_gather_of_zeros_has_offsets_if_its_file_has(tmp_path, read):
    for headers, first in (({"offset": [0, 50, 100]}, 0), ({"sx": 20, "gx": [0, 50, 100]}, -20)):
        assert od.io.open_gathers(saved(tmp_path, su_bytes(cdp=[1, 2, 2], **headers)))[0].offset.tolist() == [first]
    assert read(su_bytes(gx=[10, 20, 30], nhs=60)).offset is None


def test_traces_marked_dead_keep_their_samples_but_are_not_live(tmp_path):
    path = saved(tmp_path, su_bytes(trid=[1, 2, 1], gx=[10, 20, 30]))
    for traces in (od.io.read(path), od.io.read_line(path)):
        assert np.array_equal(traces.data.reshape(3, -1), DATA)
        assert traces.live.all(axis=-1).ravel().tolist() == [True, False, True]


def test_overrides_of_offsets_and_header_bytes(read):
    content = su_bytes(offset=[5, 6, 7], gx=[10, 20, 30], cdpx=[7, 8, 9])
    assert read(content, offset="coordinates").offset.tolist() == [10, 20, 30]
    assert read(content, offset=[1, 2, 3]).offset.tolist() == [1, 2, 3]
    assert read(content, offset=lambda headers: -headers["gx"]).offset.tolist() == [-10, -20, -30]
    gather = read(content, header_bytes={"offset": 181, "own": (233, "i2")})
    assert (gather.offset.tolist(), gather.headers["own"].tolist()) == ([7, 8, 9], [1, 2, 3])
    for wrong, words in [({"offset": [1, 2]}, "3 traces"), ({"header_bytes": {"cdp": 239}}, "past the end")]:
        with pytest.raises(ValueError, match=words):
            read(content, **wrong)


def test_mislabelled_samples_can_be_overridden(read):
    assert np.array_equal(read(segy_bytes(binary={3225: ("h", 1)}), sample_format="float32").data, DATA)


def numpy_bytes(save):
    save(file := io.BytesIO(), DATA)
    return file.getvalue()


REFUSALS = {
    "empty": (b"", "empty"),
    "text": (b"Dear reader,\n" * 400, "neither SEG-Y nor SU"),
    "archive": (gzip.compress(segy_bytes()), "gzip"),
    "arrays": (numpy_bytes(np.savez_compressed), "NumPy arrays"),
    "array": (numpy_bytes(np.save), "NumPy arrays"),
    "no traces": (segy_bytes()[:3600], "no traces"),
    "cut file header": (segy_bytes()[:2000], "cut off"),
    "cut segy": (segy_bytes()[:-3], "cut off.*2 whole traces"),
    "cut su": (su_bytes()[:-3], "cut off.*2 whole traces"),
    "unknown format": (segy_bytes(binary={3225: ("h", 77)}), "format code"),
    "obsolete format": (segy_bytes(binary={3225: ("h", 4)}), "format 4"),
    "swapped in pairs": (segy_bytes(order="<", binary={3297: ("I", 0x03040102)}), "pairs"),
    "too many texts": (segy_bytes(texts=b"x" * 3200, binary={3501: ("B", 1), 3505: ("h", 30000)}), "30000 extended"),
    "endless texts": (segy_bytes(texts=b"x" * 3200, binary={3501: ("B", 1), 3505: ("h", -1)}), "EndText"),
    "too many traces": (segy_bytes(binary=REVISION_2 | {3513: ("Q", 10**15)}), "claims 1000000000000000 traces"),
    "too many samples": (segy_bytes(binary=REVISION_2 | {3269: ("i", 2**30)}, ns=0), "cut off"),
    "varying su": (su_bytes() + su_bytes(np.ones((1, 10))) + su_bytes(np.ones((1, 30))) + su_bytes(), "trace 4 claims"),
    "varying segy": (
        segy_bytes() + su_bytes(np.ones((1, 10)), order=">") + su_bytes(np.ones((1, 30)), order=">"),
        "vary",
    ),
    "nan": (su_bytes(np.where(DATA == -25, np.nan, DATA)), "sample 5 of trace 2 is NaN"),
}


@pytest.mark.parametrize("fault", REFUSALS)
def test_refusals_name_the_file_and_the_cause_and_allocate_little(read, fault):
    content, cause = REFUSALS[fault]
    read(su_bytes())
    tracemalloc.start()
    with pytest.raises(ValueError, match=rf"named\.dat: .*{cause}"):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6


VALID = [su_bytes(), su_bytes(order=">"), segy_bytes(code=1), segy_bytes(code=3, order="<", binary=REVISION_2)]


@settings(max_examples=100)
@given(content=st.sampled_from(VALID), data=st.data())
def test_a_cut_file_gives_its_whole_traces_or_a_refusal(tmp_path_factory, content, data):
    path = saved(tmp_path_factory.getbasetemp(), content[: data.draw(st.integers(0, len(content)))], "cut.dat")
    try:
        gather = od.io.read(path)
    except ValueError as error:
        assert "cut.dat" in str(error)
    else:
        assert np.array_equal(gather.data, DATA[: gather.n_traces])


# The bytes that say how a file is laid out, except for the format code: another of the same size cannot be detected.
STRUCTURE = [114, 115, 116, 117, 434, 435, 3216, 3217, 3220, 3221, *range(3268, 3280), *range(3500, 3532), 3714, 3715]


@pytest.mark.filterwarnings("ignore::opdemult.QualityWarning")
@settings(max_examples=200)
@given(
    content=st.sampled_from(VALID), damage=st.dictionaries(st.sampled_from(STRUCTURE), st.integers(0, 255), max_size=3)
)
def test_damaged_headers_give_the_right_samples_or_a_refusal(tmp_path_factory, content, damage):
    damaged = bytes(damage.get(position, byte) for position, byte in enumerate(content))
    try:
        gather = od.io.read(saved(tmp_path_factory.getbasetemp(), damaged, "damaged.dat"))
    except ValueError as error:
        assert "damaged.dat" in str(error)
    else:
        assert np.array_equal(gather.data, DATA)


@pytest.mark.parametrize("shuffle", [False, True])
def test_gathers_are_grouped_and_own_their_samples(tmp_path, shuffle):
    path = cmp_line(tmp_path, [2, 5, 1, 3], shuffle=shuffle)
    whole, gathers = od.io.read(path), od.io.open_gathers(path)
    assert (gathers.keys.tolist(), gathers.fold.tolist()) == ([101, 102, 103, 104], [2, 5, 1, 3])
    for cdp, gather in zip(gathers.keys, list(gathers), strict=True):
        assert np.array_equal(gather.data, whole.data[whole.headers["cdp"] == cdp])
    assert gathers[-1].n_traces == gathers.at(104).n_traces == gathers[2:][1].n_traces == 3
    assert len(od.io.open_gathers(path, by=("cdp", "offset"))) == 11
    assert len(od.io.open_gathers(path, by=None)) == 1


@pytest.mark.parametrize("n_samples", [32, 2100])
def test_gathers_that_straddle_the_blocks_of_a_scan(tmp_path, monkeypatch, n_samples):
    monkeypatch.setattr("opdemult.io.trace_file.SCAN_TRACES", 4)
    monkeypatch.setattr("opdemult.io.trace_file.SCAN_BYTES", 1200)
    assert od.io.open_gathers(cmp_line(tmp_path, [3, 6, 3, 1], n_samples=n_samples)).fold.tolist() == [3, 6, 3, 1]


def test_a_wrong_sort_is_refused(tmp_path):
    path = cmp_line(tmp_path, [4, 4])
    with pytest.raises(ValueError, match=r"line\.su: fldr 0 has 8 traces.*limit of 200.*by="):
        od.io.open_gathers(path, by="fldr", max_samples=200)
    with pytest.raises(ValueError, match="'shot' is not a trace header"):
        od.io.open_gathers(path, by="shot")


def test_what_is_read_pickles(read):
    gather = pickle.loads(pickle.dumps(read(segy_bytes(cdp=[1, 2, 3]))))
    assert gather.headers["cdp"].tolist() == [1, 2, 3]


def test_a_whole_gather_that_is_marked_dead_is_not_live_unless_the_file_is_too(tmp_path):
    gathers = od.io.open_gathers(saved(tmp_path, su_bytes(trid=[1, 2, 2], cdp=[1, 2, 2])))
    assert [gather.live.any() for gather in gathers] == [True, False]
    assert od.io.read(saved(tmp_path, su_bytes(trid=2))).live.all()


def test_map_coordinates_without_a_source_give_no_offsets(read):
    assert read(su_bytes(gx=[500_000, 500_025, 500_050], gy=4_000_000)).offset is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("stored", "label", "name"), [(1, 5, "ibm"), (5, 1, "float32")])
def test_mislabelled_floats_are_read_rightly(read, stored, label, name):
    data = gaussian_filter1d(np.random.default_rng(0).normal(0, 30, (4, 300)), 1)
    content = segy_bytes(data, code=stored, binary={3225: ("h", label)})
    with pytest.warns(od.QualityWarning, match=f"look like {name}"):
        assert np.allclose(read(content).data, data)
    assert np.allclose(read(content, sample_format=name).data, data)
    assert np.allclose(read(segy_bytes(data, code=stored)).data, data)


@pytest.mark.filterwarnings("error")
def test_ibm_floats_whose_bits_pass_for_ieee_are_told_by_their_spectrum(read):
    noise = np.random.default_rng(0).normal(0, 30, (4, 300))
    with pytest.raises(ValueError, match="labelled ibm, but look like float32; state which"):
        read(segy_bytes(noise, code=5, binary={3225: ("h", 1)}))  # White noise is as white under either reading.
    data = gaussian_filter1d(noise, 2)
    words = np.array([[ibm_word(value) for value in trace] for trace in data.tolist()])
    loose = np.flatnonzero(words >> 20 & 0xF == 1)[::2]  # Half of the leading ones move down a digit.
    words.flat[loose] = (words.flat[loose] >> 24) + 1 << 24 | (words.flat[loose] & 0xFFFFFF) >> 4
    assert _fitting_formats(words) == [5]
    assert np.allclose(read(segy_bytes(words, code=10, binary={3225: ("h", 1)})).data, data, rtol=1e-4)
