"""What a file is: several as one, other formats, other domains and components."""

import struct

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from tests.io.files import DATA, saved, segy_bytes, su_bytes

NOISE = np.random.default_rng(0).normal(0, 30, (4, 300))
REVISION_2 = {3501: ("B", 2), 3507: ("I", 1)}


def shorts(content, *places, order=">"):
    return [struct.unpack_from(order + "h", content, byte - 1)[0] for byte in places]


@pytest.mark.parametrize("ns", [20, 0])
@pytest.mark.parametrize("label", [b"", b"   1SY1.0RECORD".ljust(128)], ids=["plain", "tape"])
def test_joined_files_are_read_and_written_as_one(tmp_path, label, ns):
    parts = [segy_bytes(k * DATA, cdp=k, ns=ns) for k in (1, 2, 3)]
    path = saved(tmp_path, label + b"".join(parts))
    assert np.array_equal(od.io.read(path).data, np.r_[DATA, 2 * DATA, 3 * DATA])
    od.process_gathers(path, tmp_path / "out.sgy", lambda gather: gather, workers=1)
    assert (tmp_path / "out.sgy").read_bytes() == parts[0] + parts[1][3600:] + parts[2][3600:]


def test_joined_files_that_differ_or_end_short(tmp_path):
    with pytest.raises(ValueError, match="joined end to end in it, and number 2 has 10 samples a trace"):
        od.io.read(saved(tmp_path, segy_bytes() + segy_bytes(DATA[:, :10])))
    path = saved(tmp_path, 2 * segy_bytes() + segy_bytes()[:-8])
    with pytest.raises(ValueError, match="cut off"):
        od.io.read(path)
    with pytest.warns(od.QualityWarning, match="cut off"):
        assert od.io.read(path, allow_cut=True).n_traces == 8


def test_several_files_make_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = [f"{k}.sgy" for k in range(3)]
    for k, name in enumerate(names):
        saved(tmp_path, segy_bytes((k + 1) * DATA, sx=500 + 25 * k, gx=25 * (k + np.arange(3))), name)
    assert np.array_equal(od.io.read_line(names[::-1]).data, [DATA, 2 * DATA, 3 * DATA])
    assert main(["gain", *names, "out.su", "--power", "0"]) == 0
    assert np.array_equal(od.io.read("out.su").data, od.io.read(names).data)

    last = (tmp_path / "2.sgy").read_bytes()
    assert main(["gain", *names, "--power", "1"]) == 1  # The output was forgotten.
    assert "name a new output" in capsys.readouterr().err and (tmp_path / "2.sgy").read_bytes() == last
    with pytest.raises(ValueError, match="is an input"):
        od.io.sort_file(names, names[1])
    with pytest.raises(ValueError, match=r"out\.su: it has SU traces, but the first has SEG-Y"):
        od.io.read([names[0], "out.su"])
    with pytest.raises(ValueError, match="given twice"):
        od.io.read(2 * names)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("stored", "label"), [(1, 0), (2, 0), (3, 0), (5, 0), (5, 77), (1, 5), (5, 2), (2, 1)])
def test_samples_are_read_as_what_their_bits_show(tmp_path, stored, label, order):
    data = NOISE.round() if stored in (2, 3) else NOISE
    path = saved(tmp_path, segy_bytes(data, code=stored, order=order, binary={3225: ("h", label)}))
    with pytest.warns(od.QualityWarning, match="but look like"):
        od.io.write(tmp_path / "out.sgy", od.io.read(path))
    assert np.allclose(od.io.read(tmp_path / "out.sgy").data, data, rtol=1e-5)


@pytest.mark.parametrize(
    ("start", "name"),
    [("553a0100", "SEG-2"), ("3a550001", "SEG-2"), ("0101805800000000000019212312304520", "SEG-D")],
)
def test_field_formats_are_named(tmp_path, start, name):
    with pytest.raises(ValueError, match=f"it is {name}"):
        od.io.read(saved(tmp_path, bytes.fromhex(start) + np.random.default_rng(0).bytes(9000)))
    su = bytes.fromhex(start)[:4] + su_bytes()[4:]  # as a trace number may start
    assert np.array_equal(od.io.read(saved(tmp_path, su)).data, DATA)


@pytest.mark.parametrize(("build", "trid"), [(su_bytes, 130), (su_bytes, 118), (su_bytes, 30), (segy_bytes, 25)])
def test_other_domains_are_not_taken_for_time(tmp_path, build, trid):
    path = saved(tmp_path, build(trid=trid, cdp=[3, 2, 1]))
    with pytest.raises(ValueError, match=rf"trid {trid}\), and not functions of time"):
        od.io.read(path)
    od.io.sort_file(path, tmp_path / "sorted")
    assert np.array_equal(od.io.read(tmp_path / "sorted", dt=0.004).data, DATA[::-1])


@pytest.mark.parametrize("words", ["stack", "kl-stack", "fx", "kl", "resample --interval 0.008"])
def test_commands_take_each_component_by_itself(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    data, trid = np.random.default_rng(0).standard_normal((48, 100)), np.tile([12, 11], 24)
    outputs = []
    for name, rows in ("both", slice(None)), ("z", trid == 12), ("p", trid == 11):
        saved(tmp_path, su_bytes(data[rows], trid=trid[rows], cdp=1, offset=np.arange(48)[rows] // 2), f"{name}.su")
        assert main([*words.split(), f"{name}.su", "out.su", "--workers", "1"]) == 0
        outputs.append(od.io.read("out.su"))
    both, *alone = outputs
    assert all(np.array_equal(both.data[both.headers["trid"] == one.headers["trid"][0]], one.data) for one in alone)
    assert both.n_traces == 2 or np.array_equal(both.headers["trid"], trid)


def test_functions_do_not_mix_components():
    gather = od.Gather(np.tile([[1.0], [-3.0]], (12, 50)), dt=0.004, offset=np.arange(24) // 2 * 50.0)
    gather = gather.with_headers(trid=np.tile([11, 12], 12))
    assert od.processing.stack(gather).data[:, 0].tolist() == [1, -3]
    marine = od.remove_swell, od.remove_direct_wave, od.debubble, od.processing.check_offsets
    for method in od.demultiple, od.srme, od.fx_decon, od.processing.pick_water_depth, *marine:
        with pytest.raises(ValueError, match=r"mix the components pressure \(trid 11\) and vertical"):
            method(gather)


def test_folds_stay_true(tmp_path, monkeypatch):
    monkeypatch.setattr("opdemult.io.sorting.SCAN_BYTES", 700)  # A gather then spans several blocks.
    headers = {"cdp": [1, 2, 2, 2, 3, 2, 2], "nhs": 3, "trid": [1, 1, 1, 1, 1, 1, 4], "offset": 100 + np.arange(7)}
    path = saved(tmp_path, segy_bytes(np.ones((7, 20)), binary={3213: ("h", 96), 3227: ("h", 96)}, **headers))
    od.io.sort_file(path, tmp_path / "cmps.sgy")
    assert shorts((tmp_path / "cmps.sgy").read_bytes(), 3213, 3215, 3227, 3229) == [4, 1, 4, 2]
    assert od.processing.stack(od.io.open_gathers(tmp_path / "cmps.sgy").at(2)).headers["nhs"] == 12


def test_revision_2_keeps_the_sources_inclinations_and_gives_the_receivers_depth(tmp_path):
    extension = bytes(40) + struct.pack(">d", 7.5) + bytes(184) + b"SEG00001"
    content = bytearray(segy_bytes(binary=REVISION_2, extension=extension))
    struct.pack_into(">3h", content, 3600 + 218, 10, -20, 30)
    gather = od.io.read(saved(tmp_path, content))
    assert (gather.headers["rdepth"][0], gather.headers["gelev"][0]) == (7.5, -7.5)
    od.io.write(tmp_path / "little.sgy", gather, byte_order="little")
    assert shorts((tmp_path / "little.sgy").read_bytes()[3600:], 219, 221, 223, order="<") == [10, -20, 30]
    od.io.write(tmp_path / "back.sgy", od.io.read(tmp_path / "little.sgy"), byte_order="big")
    assert (tmp_path / "back.sgy").read_bytes()[3600:] == content[3600:]
    od.io.write(tmp_path / "out.su", gather)
    assert od.io.read(tmp_path / "out.su").headers["gelev"][0] == -7.5


def test_records_whose_numbers_start_again_stay_apart(tmp_path):
    shot, channel = np.indices((6, 3)).reshape(2, -1)
    data = shot[:, None] + np.ones(20)
    again = od.io.open_gathers(saved(tmp_path, segy_bytes(data, fldr=1 + shot % 3, tracf=1 + channel)), by="fldr")
    assert [gather.data[:, 0].tolist() for gather in again] == [[k] * 3 for k in range(1, 7)]
    cables = segy_bytes(data, fldr=1 + shot % 3, tracf=1 + channel + 3 * (shot // 3))
    assert od.io.open_gathers(saved(tmp_path, cables), by="fldr").fold.tolist() == [6] * 3
    for far, fold in (0, [3] * 6), (3, [6] * 3):  # No channel has a number.
        blank = segy_bytes(data, fldr=1 + shot % 3, tracf=0, offset=25 * (1 + channel + far * (shot // 3)))
        assert od.io.open_gathers(saved(tmp_path, blank), by="fldr").fold.tolist() == fold
