"""One shot, one CMP or one stack in a file, as public records usually come."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import opdemult as od
from opdemult.cli.contents import lone_gather
from opdemult.core.errors import quietly
from opdemult.io.trace_file import TraceFile
from tests.helpers import snr


@cache
def crowded():
    return od.synthetic.crowded_gather(
        100 + 25.0 * np.arange(24), water_depth=150, n_samples=125, dt=0.008, band=(8, 35)
    )


def write(gather, **headers):
    od.io.write("in.su", od.Gather(gather.data, dt=gather.dt, offset=gather.offset, headers=headers))


def headings(path):
    return re.findall("<h2>(.*?)</h2>", Path(path).read_text())


def test_a_shot_whose_traces_have_cmp_numbers_is_one_gather(cli):
    gather, primaries, _ = crowded()
    write(gather, fldr=7, cdp=16 + np.arange(24))
    cli("demultiple in.su out.su --report report.html")
    assert snr(primaries.data, od.io.read("out.su").data) > snr(primaries.data, gather.data) + 6
    assert "Damage" in headings("report.html")


def test_the_report_on_one_cmp_draws_no_fold_and_no_stack(cli):
    write(crowded()[0], cdp=807)
    cli("demultiple in.su out.su --report report.html")
    assert {"Damage", "Fold", "Stacks"} & set(headings("report.html")) == {"Damage"}
    assert re.search(r"water_depth</th><td[^>]*>1\d\d(\.\d)?<", Path("report.html").read_text())


@pytest.mark.parametrize("headers", [{}, {"cdp": 807, "fldr": 1 + np.arange(24)}])
def test_a_method_for_lines_takes_one_gather_alone(cli, headers):
    write(gather := crowded()[0], **headers)
    cli("water-layer in.su out.su --water-depth 150")
    with quietly():
        assert snr(od.water_layer_demultiple(gather, water_depth=150).signal.data, od.io.read("out.su").data) > 60


@pytest.mark.parametrize("headers", [{"cdp": 1, "fldr": np.repeat([1, 2, 3], 8)}, {"cdp": np.repeat([1, 2, 3], 8)}])
def test_shots_with_a_left_over_cmp_number_and_cmps_with_no_shot_numbers_are_no_one_gather(cli, headers):
    write(crowded()[0], **headers)
    assert lone_gather(TraceFile("in.su")) is None


def test_a_stack_without_multiples_is_written_as_it_is(cli):
    traces = np.float32(np.random.default_rng(0).standard_normal(200) * np.ones((30, 1)))
    od.io.write("in.su", od.Gather(traces, dt=0.004))
    assert "written as it is" in cli("demultiple in.su out.su --report report.html")[1]
    assert np.array_equal(od.io.read("out.su").data, traces)


def test_no_velocities_are_picked_after_normal_moveout(cli):
    _, primaries, velocity = crowded()
    write(od.processing.nmo_correct(primaries, velocity=velocity), cdp=807)
    said = cli("velan in.su picks.par", status=1)[1]
    assert "has had normal moveout" in said
    assert "cdp header" not in said
    assert not Path("picks.par").exists()


def test_cmps_with_auxiliary_traces_are_cleaned_and_described(cli):
    gather, primaries, _ = crowded()
    cdp, row = np.indices((2, 25)).reshape(2, -1)
    write(gather[row % 24], cdp=1 + cdp, trid=np.where(row < 24, 1, 4))
    assert re.search(r"water depth 1\d\d", cli("demultiple in.su out.su --workers 1")[1])
    assert snr(primaries.data, od.io.read("out.su").data[:24]) > snr(primaries.data, gather.data) + 6


def test_both_components_are_stacked_and_the_first_is_pictured(cli):
    cdp, row, sensor = np.indices((2, 24, 2)).reshape(3, -1)
    write(crowded()[0][row] * (1 - 3 * sensor[:, None]), cdp=1 + cdp, trid=11 + sensor)
    cli("demultiple in.su out.su --stack stack.su --report report.html --workers 1")
    stack = od.io.read("stack.su")
    assert stack.headers["trid"].tolist() == [11, 12, 11, 12]
    assert snr(-2 * stack.data[0], stack.data[1]) > 30
    assert "Damage" in headings("report.html")
    cli("plot in.su fk.png --kind fk --at 1")
