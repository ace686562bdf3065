"""Headers that change what the samples mean, files that need rescue, and what writing cannot keep."""

import struct

import numpy as np
import pytest
import segyio

import opdemult as od
from opdemult.io.fields import standard_fields
from tests.io.files import DATA, saved, segy_bytes, su_bytes

pytestmark = pytest.mark.filterwarnings("error")
REVISION_1 = {3501: ("B", 1)}


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: od.io.read(saved(tmp_path, content), **options)


@pytest.fixture
def written(tmp_path):
    def write(gather, name="out.sgy", **options):
        od.io.write(tmp_path / name, gather, **options)
        return (tmp_path / name).read_bytes()

    return write


def short(content, byte, order=">"):
    return struct.unpack_from(order + "h", content, byte - 1)[0]


def test_the_header_names_are_segyios():
    assert all(getattr(segyio.su, name) == byte for name, (byte, _) in standard_fields().items())
    assert len(standard_fields()) == 91


@pytest.mark.parametrize("code", [2, 3, 8])
def test_integers_are_weighted_once(read, written, code):
    gather = read(segy_bytes(code=code, trwf=[0, 3, -1]))
    assert np.array_equal(gather.data, DATA * [[1], [1 / 8], [2]])
    again = read(written(gather))
    assert np.array_equal(again.data, gather.data)
    assert not again.headers["trwf"].any()
    assert np.array_equal(read(segy_bytes(trwf=3)).data, DATA)


@pytest.mark.parametrize("trid", [3, 4, 6, 9, 10, 21])
def test_auxiliary_traces_are_not_live(read, trid):
    assert read(segy_bytes(trid=[trid, 1, 11])).live.all(axis=1).tolist() == [False, True, True]
    assert read(segy_bytes(trid=trid)).live.all()


def test_a_line_leaves_out_auxiliary_and_stray_traces_but_a_run_keeps_them(tmp_path):
    shot, channel = np.indices((6, 10)).reshape(2, -1)
    sx, gx = 500_000 + 25 * shot, np.where(channel < 2, 0, 499_900 + 25 * (shot - channel))
    gx[35] = 0
    data = np.outer(1 + np.arange(60), np.ones(20))
    path = saved(tmp_path, segy_bytes(data, sx=sx, gx=gx, trid=np.where(channel < 2, 4, 1)))
    with pytest.warns(od.QualityWarning, match="trace 36|13 auxiliary or stray"):
        assert od.io.read_line(path).shape == (6, 8, 20)
    with pytest.warns(od.QualityWarning, match="trace 36"):
        od.process_shots(path, tmp_path / "out.sgy", lambda line: 3 * line, overlap=0, block=2, noise=tmp_path / "n.su")
    assert np.array_equal(od.io.read(tmp_path / "out.sgy").data, data * np.where(gx, 3, 1)[:, None])
    assert np.array_equal(od.io.read(tmp_path / "n.su").data, data * np.where(gx, -2, 0)[:, None])


def test_revision_0_has_no_time_scalar_and_gets_none_by_accident(read, written):
    gather = read(segy_bytes(delrt=100, sctrh=1000))
    assert gather.t0 == read(written(gather, byte_order="little")).t0 == 0.1
    assert read(segy_bytes(delrt=100, sctrh=10, binary=REVISION_1)).t0 == 1
    content = written(read(segy_bytes(), t0=0.0125))
    assert (read(content).t0, content[3500]) == (0.0125, 1)


def test_the_extension_gives_the_sampling_and_is_kept_true(read, written):
    extension = bytearray(232) + b"SEG00001"
    struct.pack_into(">I4xd", extension, 136, 20, 62.5)
    binary = {3501: ("B", 2), 3507: ("i", 1), 3217: ("h", 0), 3221: ("H", 0)}
    gather = read(segy_bytes(binary=binary, extension=bytes(extension), ns=0, dt=0))
    assert (gather.shape, gather.dt) == (DATA.shape, 62.5e-6)
    content = written(od.Gather(DATA[:, ::2], dt=125e-6, headers=gather.headers, origin=gather.origin))
    assert struct.unpack_from(">I4xd", content, 3600 + 376) == (10, 125)


def test_a_summed_shot_is_not_a_stack(read):
    assert read(su_bytes(nhs=4, fldr=1, sx=500, gx=[600, 620, 640], cdp=[1, 2, 3])).offset.tolist() == [100, 120, 140]
    assert read(su_bytes(nhs=[1, 2, 3], fldr=1, sx=500, gx=[600, 620, 640], cdp=[1, 2, 3])).offset is None


def test_delays_that_differ_share_one_axis_and_are_kept(tmp_path, read, written):
    content = segy_bytes(delrt=[20, 8, 8], binary=REVISION_1)
    with pytest.warns(od.QualityWarning, match="one time axis"):
        gather = read(content)
    assert (gather.t0, gather.n_samples, gather.live.sum(axis=1).tolist()) == (0.008, 23, [20, 20, 20])
    assert written(gather) == written(gather.select([2, 0, 1]).select([1, 2, 0])) == content
    with pytest.warns(od.QualityWarning, match="one time axis"):
        od.process_gathers(tmp_path / "in.sgy", tmp_path / "out.su", lambda traces: traces * traces.time)
    time = np.array([[0.02], [0.008], [0.008]]) + 0.004 * np.arange(20)
    assert np.allclose(od.io.read(tmp_path / "out.su", t0=0).data, DATA * time)
    with segyio.su.open(tmp_path / "out.su", ignore_geometry=True, endian="little") as file:
        assert file.attributes(segyio.su.delrt)[:].tolist() == [20, 8, 8]


def test_a_line_whose_delay_changes(tmp_path, written):
    content = segy_bytes(delrt=[8, 8, 20], sx=[0, 0, 25], gx=[50, 75, 75], offset=[50, 75, 50], binary=REVISION_1)
    path = saved(tmp_path, content)
    assert written(od.io.read_line(path)) == content
    od.process_line(path, tmp_path / "out.sgy", lambda shots: shots.map(lambda block: block * block.time, block=1))
    time = np.array([[0.008], [0.008], [0.02]]) + 0.004 * np.arange(20)
    assert np.allclose(od.io.read(tmp_path / "out.sgy", t0=0).data, DATA * time)


@pytest.mark.parametrize(("stored", "label", "name"), [(2, 5, "int32"), (2, 1, "int32"), (5, 2, "float32")])
def test_integers_and_floats_under_each_others_codes(read, stored, label, name):
    content = segy_bytes(np.abs(DATA), code=stored, binary={3225: ("h", label)})
    told = pytest.warns if stored == 2 else pytest.raises  # So few floats could be of either kind.
    with told(od.QualityWarning if stored == 2 else ValueError, match=f"look like {name}"):
        read(content)
    assert np.array_equal(read(content, sample_format=name).data, np.abs(DATA))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("stored", "label", "name"), [(5, 0, "float32"), (3, 1, "int16"), (1, 4, "ibm"), (1, 999, "ibm")]
)
def test_a_stated_format_rescues_any_code(read, stored, label, name, order):
    content = segy_bytes(code=stored, order=order, binary={3225: ("h", label)})
    with pytest.raises(ValueError, match=r"in\.sgy"):
        read(content)
    assert np.array_equal(read(content, sample_format=name).data, DATA)


@pytest.mark.parametrize("ns", [20, 0])
@pytest.mark.parametrize("claim", [REVISION_1 | {3505: ("h", 1)}, {3501: ("B", 2), 3529: ("i", 1)}])
def test_traces_are_not_taken_for_text(read, claim, ns):
    data = np.tile(DATA, (5, 1))  # Ten of these traces are as long as a text header.
    with pytest.warns(od.QualityWarning, match="those are read too"):
        assert np.array_equal(read(segy_bytes(data, binary=claim, ns=ns)).data, data)


@pytest.mark.parametrize("build", [su_bytes, segy_bytes])
def test_broken_files_can_be_salvaged(read, build):
    with pytest.warns(od.QualityWarning, match="2 whole traces"):
        assert np.array_equal(read(build()[:-9], allow_cut=True).data, DATA[:2])
    with pytest.warns(od.QualityWarning, match="1 NaN or infinite samples, from trace 2"):
        assert np.array_equal(
            read(build(np.where(DATA == -25, np.nan, DATA)), zero_nan=True).data, DATA * (DATA != -25)
        )


@pytest.mark.parametrize(
    ("offset", "dt"), [([0.1, 0.2, 0.4], 0.001), ([0.4, 1, 1.5], 0.001), ([6.25, 80, 153.125], 2e-4)]
)
def test_fractions_of_offsets_are_kept_where_they_matter(read, written, offset, dt):
    gather = read(written(od.Gather(DATA, dt=dt, offset=offset)))
    assert np.array_equal(gather.headers["offset"], np.rint(offset))
    for each in (
        gather,
        read(written(gather, byte_order="little")),
        read(written(gather[:], "out.su", byte_order="big")),
    ):
        assert np.allclose(each.offset, offset)
    whole = np.ceil(offset)
    assert np.array_equal(read(written(gather.with_offset(whole))).offset, whole)
    assert np.allclose(read(written(od.Gather(DATA, dt=dt, offset=offset, headers={"gx": offset}))).offset, offset)


def test_other_contents_of_the_unassigned_bytes_are_no_offsets(read, written):
    gather = read(written(od.Gather(DATA, dt=0.001, offset=[0, 10, 20], headers={"uint2": [7, 8, 9]})))
    assert gather.offset.tolist() == [0, 10, 20]
    with pytest.raises(ValueError, match=r"moves offsets by up to 0\.5 m"):
        written(gather.with_offset([0.5, 1, 1.5]))


@pytest.mark.parametrize("headers", [{"cdp": 1.5}, {"mute": 0.0004}])
def test_other_fractions_that_are_rounded(written, headers):
    with pytest.warns(od.QualityWarning, match="fractions are rounded"):
        written(od.Gather(DATA, dt=0.001, headers=headers), "out.su")


def test_samples_of_another_size_that_happen_to_fit(read):
    with pytest.raises(ValueError, match="have 2 bytes each"):
        read(segy_bytes(np.zeros((4, 60)), code=3, binary={3225: ("h", 5)}), allow_cut=True)


def test_degrees_keep_four_decimals_or_are_refused(read, written):
    gather = od.Gather(DATA, dt=0.001, headers={"sx": -179.0004, "sy": 52.0002, "counit": 3})
    assert read(written(gather)).headers["sx"][0] == pytest.approx(-179.0004, abs=1e-9)
    with pytest.raises(ValueError, match="four decimals"):
        written(od.Gather(DATA, dt=0.001, headers={"sx": 4.123456, "counit": 3}))


@pytest.mark.parametrize("dt", [4e-10, 0.04, 0.1])
def test_intervals_that_others_will_misread(read, written, dt):
    with pytest.warns(od.QualityWarning, match="segyio"):
        content = written(od.Gather(DATA, dt=dt))
    assert read(content).dt == pytest.approx(dt, rel=1e-12, abs=0)


@pytest.mark.parametrize("t0", [40.0, 3600.0, -0.0004])
def test_start_times_beyond_whole_milliseconds(read, written, t0):
    assert read(written(od.Gather(DATA, dt=0.004, t0=t0))).t0 == t0


@pytest.mark.parametrize(
    ("options", "revision"), [({}, 1), ({"byte_order": "little"}, 2), ({"sample_format": "float64"}, 2)]
)
def test_a_file_has_the_revision_that_its_features_need(read, written, options, revision):
    for gather in (od.Gather(DATA, dt=0.004), read(segy_bytes(code=3))):
        assert written(gather, **options)[3500:3502] == bytes([revision, 0])


def test_a_stack_says_that_it_is_one(read, written):
    gather = read(segy_bytes(cdp=5, offset=[1, 2, 3], binary={3213: ("h", 3), 3227: ("h", 3), 3229: ("h", 2)}))
    assert [short(written(od.processing.stack(gather)), byte) for byte in (3213, 3227, 3229)] == [1, 1, 4]
    assert short(written(gather.select(0)), 3229) == 2


def test_su_floats_do_not_become_line_numbers(read, written):
    as_integer = np.array(12.5, "f4").view("i4")
    with pytest.warns(od.QualityWarning, match="d2"):
        headers = read(written(read(su_bytes(cdpx=as_integer, iline=[as_integer, 7, 0])))).headers
    assert (headers["cdpx"].tolist(), headers["iline"].tolist()) == ([0, 0, 0], [0, 7, 0])


def test_the_byte_order_of_su_can_be_set_for_good(read, written, monkeypatch):
    monkeypatch.setenv("OPDEMULT_SU_BYTE_ORDER", "big")
    assert short(written(read(su_bytes()), "out.su"), 115) == 20
    assert short(written(read(su_bytes()), "out.su", byte_order="little"), 115, "<") == 20


def test_a_replaced_file_keeps_its_permissions(tmp_path, read, written):
    saved(tmp_path, b"old", "out.sgy").chmod(0o640)
    written(read(segy_bytes()))
    od.process_gathers(tmp_path / "in.sgy", tmp_path / "out.sgy", lambda gather: gather)
    assert (tmp_path / "out.sgy").stat().st_mode & 0o777 == 0o640


def test_a_note_is_plain_text(read, written):
    assert "C 1 a b?c?? ".encode("cp037") in written(read(segy_bytes()), note="a\nb\x1bc\udce9\0")[:80]


def test_changed_offsets_are_written(read, written):
    assert read(written(read(segy_bytes(offset=5)).with_offset([7, 8, 9]))).offset.tolist() == [7, 8, 9]


@pytest.mark.parametrize("cdp", [1, 3])
def test_an_input_that_changes_is_an_error(tmp_path, written, cdp):
    def replace_input(gather):
        if gather is None or gather.headers["cdp"][0] == cdp:
            written(od.Gather(2 * DATA, dt=0.004, headers={"cdp": [1, 2, 3]}), "in.sgy")
        return gather

    replace_input(None)
    with pytest.raises(ValueError, match=r"in\.sgy: it changed"):
        od.process_gathers(tmp_path / "in.sgy", tmp_path / "out.sgy", replace_input, workers=1)
    assert not (tmp_path / "out.sgy").exists()


def test_a_wrong_grouping_is_refused_before_the_work(tmp_path):
    path = saved(tmp_path, su_bytes(np.tile(DATA, (2, 1)), offset=[1, 2, 3] * 2))
    with pytest.raises(ValueError, match="several gathers"):
        od.process_gathers(path, tmp_path / "out.su", lambda gather: pytest.fail("the work began"), workers=1)


def test_dead_and_auxiliary_traces_do_not_set_the_time_axis(read, written):
    content = segy_bytes(trid=[4, 1, 2], delrt=[0, 1000, 0], dt=[1000, 4000, 0])
    gather = read(content)
    assert (gather.t0, gather.dt, gather.shape) == (1, 0.004, DATA.shape)
    assert written(gather.select([0, 1, 2])) == content


@pytest.mark.parametrize("label", [1, 5])
def test_bits_that_are_no_floats(read, label):
    noise = np.random.default_rng(0).standard_normal((4, 50))
    swapped = noise.astype("<f4").view(">i4")
    for words in (swapped, noise * 3e8):
        with pytest.raises(ValueError, match="look like int32, or floats in the other byte order"):
            read(segy_bytes(words, code=2, binary={3225: ("h", label)}), zero_nan=True)
    dying = od.synthetic.event_gather([od.synthetic.Event(0.5, velocity=2000)], [0, 900], n_samples=150, dt=0.008)
    assert np.allclose(read(segy_bytes(dying.data)).data, dying.data)


def test_azimuths_need_coordinates(written):
    with pytest.warns(od.QualityWarning, match="azimuths"):
        written(od.Gather(DATA, dt=0.004, offset=[100, 200, 300], azimuth=[0, 45, 90]))


def test_a_trace_that_is_not_live_is_marked_dead(read, written):
    again = read(written(od.Gather(DATA, dt=0.004, live=[True, False, True])))
    assert again.live.any(axis=1).tolist() == [True, False, True] and np.array_equal(again.data, DATA)


def test_a_mute_that_rings_faintly_at_its_edge_as_sunmos_does(read):
    data = np.ones((3, 20))
    data[:, 8:] = 0
    data[0, 8:11], data[1, 9] = [1e-5, -1e-7, 1e-9], 1e-3
    data[2, 8:11] = [1e-3, 1e-6, 1e-10]  # A wavelet that dies away is followed by silence.
    assert read(su_bytes(data)).live.sum(axis=1).tolist() == [11, 10, 20]


def test_a_receiver_at_the_origin_has_its_bin_centre(read):
    far = read(segy_bytes(sx=300, gx=[0, 100, 200])).select([0])
    assert od.processing.stack(far).headers["cdpx"] == 150


def test_a_summed_shot_whose_sums_vary_has_offsets_unless_it_is_labelled_a_stack(read):
    headers = {"nhs": [4, 3, 4], "fldr": 1, "cdp": [1, 2, 3], "sx": 10, "gx": [110, 120, 130]}
    assert read(segy_bytes(**headers)).offset.tolist() == [100, 110, 120]
    assert read(segy_bytes(binary={3229: ("h", 4)}, **headers)).offset is None
