"""Bins and sorts of files, and commands that bin for themselves."""

import numpy as np
import pytest
import segyio

import opdemult as od
from opdemult.cli import main
from opdemult.geometry.projection import ARC_SECONDS, Projection
from tests.geometry.test_binning import streamer

SOURCES, RECEIVERS, CDP = streamer(n_shots=30)


@pytest.fixture(autouse=True)
def shots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("shots.sgy")


def write(name, sources=SOURCES, receivers=RECEIVERS, **more):
    """Each trace holds its true bin, and its own number."""
    headers = dict(zip(("sx", "sy", "gx", "gy"), np.vstack([sources, receivers]).round(3)), **more)
    data, offset = np.c_[CDP, 1 + np.arange(CDP.size)], -np.hypot(*(RECEIVERS - SOURCES)).round()
    od.io.write(
        name, od.Gather(data, dt=0.004, offset=offset, headers={**headers, "fldr": 1 + np.arange(CDP.size) // 48})
    )


def assert_centred(traces):
    first = np.unique(CDP, return_index=True)[1][traces.headers["cdp"] - 1]
    misses = [traces.headers["cdpx"], traces.headers["cdpy"]] - (SOURCES + RECEIVERS)[:, first] / 2
    assert np.abs(misses).max() < 2


def test_binning_changes_only_its_headers():
    assert main(["bin", "shots.sgy", "binned.sgy", "--plot", "fold.png"]) == 0
    before, after = od.io.read("shots.sgy"), od.io.read("binned.sgy")
    assert np.array_equal(after.headers["cdp"], CDP)
    assert_centred(after)
    changed = {name for name in after.headers if not np.array_equal(before.headers[name], after.headers[name])}
    assert changed == {"cdp", "cdpx", "cdpy", "raw"}
    for data in (before, od.io.read_line("shots.sgy")):
        binned = od.processing.bin_midpoints(data)
        assert np.array_equal(binned.headers["cdp"], binned.data[..., 0])
        assert_centred(binned)
    write("shots.su")
    od.io.bin_file("shots.su", "wide.su", spacing=25)
    assert main(["bin", "shots.su", "typed.su", "--spacing", "25"]) == 0
    assert {od.io.read(name).headers["cdp"].max() for name in ("wide.su", "typed.su")} in ({53}, {54})
    assert not od.io.read("wide.su").headers["cdpx"].any()


@pytest.mark.parametrize("name", ["sorted.sgy", "sorted.su"])
def test_sorting_agrees_with_numpy(name, monkeypatch):
    monkeypatch.setattr("opdemult.io.sorting.SCAN_BYTES", 20_000)
    monkeypatch.setattr("opdemult.io.trace_file.SCAN_TRACES", 500)
    offset = od.io.read("shots.sgy").offset
    assert main(["sort", "shots.sgy", name, "--by", "cdp,-offset"]) == 0
    assert np.array_equal(od.io.read(name).data[:, 1], 1 + np.lexsort((-offset, CDP)))
    od.io.sort_file("shots.sgy", name, by="offset")
    assert np.array_equal(od.io.read(name).data[:, 1], 1 + np.argsort(offset, kind="stable"))
    if name.endswith(".sgy"):
        with segyio.open(name, ignore_geometry=True) as file:
            assert file.bin[segyio.BinField.SortingCode] == 7


@pytest.mark.parametrize("by", [[], ["--by", "line"]])
def test_raw_shots_are_stacked_by_their_midpoints(by):
    assert main(["stack", "shots.sgy", "stack.sgy", "--workers", "1", *by]) == 0
    for stack in (od.io.read("stack.sgy"), od.processing.stack(od.io.read_line("shots.sgy"))):
        assert np.array_equal(stack.headers["cdp"], np.unique(CDP))
        assert np.allclose(stack.data[:, 0], np.unique(CDP))
        assert_centred(stack)


def test_commands_that_need_no_cmps_leave_the_headers_alone():
    assert main(["gain", "shots.sgy", "out.sgy", "--workers", "1"]) == 0
    assert np.array_equal(od.io.read("out.sgy").headers["raw"], od.io.read("shots.sgy").headers["raw"])


def test_a_lone_shot_or_cmp_is_one_gather():
    for rows in (slice(48), CDP == 50):
        od.io.write("lone.sgy", od.io.read("shots.sgy").select(rows))
        assert len(od.io.open_gathers("lone.sgy")) == 1


def test_lengths_that_are_called_degrees_are_believed():
    write("called.sgy", counit=3)
    with pytest.warns(od.QualityWarning, match="taken as lengths"):
        line = od.io.read_line("called.sgy")
    assert np.array_equal(line.offset, od.io.read_line("shots.sgy").offset)


def test_degrees_with_three_decimals_are_refused():
    projection = Projection(3, 2.5, 60.0)
    ends = [projection.to_angles(end - SOURCES[:, :1]).round(3) for end in (SOURCES, RECEIVERS)]
    write("coarse.sgy", *ends, counit=3, scalco=-1000)
    with pytest.raises(ValueError, match="rounded to some 111 m"):
        od.io.read_line("coarse.sgy")


def test_angles_are_projected():
    projection = Projection(ARC_SECONDS, 2.5, 60.0)
    write("angles.sgy", *(projection.to_angles(end - SOURCES[:, :1]) for end in (SOURCES, RECEIVERS)), counit=2)
    line, gather = od.io.read_line("angles.sgy"), od.io.read("angles.sgy")
    assert np.allclose(line.offset, od.io.read_line("shots.sgy").offset, atol=0.2)
    assert np.allclose(gather.azimuth, 270 - np.degrees(1.1), atol=1)
    od.io.write("again.sgy", line)
    assert np.array_equal(od.io.read("again.sgy").headers["raw"], gather.headers["raw"])
    middle = od.io.open_gathers("angles.sgy").at(50)
    assert (middle.data[:, 0] == 50).all()
    assert np.allclose(middle.headers["cdpy"], (middle.headers["sy"] + middle.headers["gy"]) / 2, atol=0.05)
