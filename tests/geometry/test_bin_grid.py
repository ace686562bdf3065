"""3-D files: their bins, their description, and velocities over them."""

from dataclasses import replace

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from opdemult.cli.survey_picks import Numbering

TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = od.synthetic.streamer_survey(n_lines=2, n_shots=10, n_channels=6, n_samples=60, feather=0)[0]
    ends = {name: 5e5 + getattr(plain, name) @ TURN for name in ("source", "receiver")}
    turned = od.Survey(plain.data + 1, dt=plain.dt, headers=plain.headers, **ends)
    od.io.write("in.sgy", turned)
    return turned


def test_a_survey_comes_back_from_its_file_and_is_read_only_in_part(survey):
    stored = od.io.read_survey("in.sgy")
    assert np.abs(stored.receiver - survey.receiver).max() < 0.01 and np.array_equal(stored[7:9, 5:], survey[7:9, 5:])
    assert np.array_equal(stored.headers["tracf"], survey.headers["tracf"]) and "data" not in vars(stored)
    assert np.array_equal((2 * stored)[3], 2 * survey[3])


def test_the_fitted_grid_follows_the_lines_and_centres_the_midpoints(survey):
    grid = od.processing.BinGrid.fit(survey.source, survey.receiver)
    assert (grid.heading, grid.spacing, grid.n_crosslines, grid.n_inlines) == (36.87, (15, 30), 24, 8)
    headers = od.processing.bin_midpoints(survey).headers
    assert np.abs(np.c_[headers["cdpx"], headers["cdpy"]] - survey.midpoint).max() < 0.2
    assert np.array_equal(headers["cdp"], 24 * (headers["iline"] - 1) + headers["xline"])
    assert od.plot.fold(survey).images[0].get_array().sum() == len(survey)


def test_the_commands_describe_bin_and_stack_a_3d_file(survey, capsys):
    assert not main(["info", "in.sgy"])
    assert "narrow azimuths around 37 degrees" in (text := capsys.readouterr().out) and "8 inlines of 24 bins" in text
    assert not main(["bin", "in.sgy", "binned.sgy", "--plot", "fold.png"]) and not main(
        ["stack", "in.sgy", "stack.sgy", "-q"]
    )
    assert np.array_equal(
        od.io.read("binned.sgy").headers["iline"], od.processing.bin_midpoints(survey).headers["iline"]
    )
    assert od.io.read("stack.sgy").n_traces == 8 * 24
    assert not main(
        ["bin", "in.sgy", "given.sgy", "--spacing", "900", "900", "--grid", "499100", "500000", "90", "2", "1"]
    )
    assert set(od.io.read("given.sgy").headers["xline"]) == {2}


def test_a_2d_reader_points_to_the_3d_one(survey):
    with pytest.raises(ValueError, match=r"3-D survey.*read_survey"):
        od.io.read_line("in.sgy")


def test_2d_commands_point_to_the_3d_ones(survey, capsys):
    assert main(["water-layer", "in.sgy", "out.sgy"]) and "srme and predict-surface work" in capsys.readouterr().err
    assert main(["srme", "in.sgy", "out.sgy", "--by", "fldr", "--workers", "1", "--passes", "1"])
    assert "this method is for one cable" in capsys.readouterr().err


def test_a_grid_that_misses_midpoints_says_so(survey, capsys):
    assert main(["bin", "in.sgy", "out.sgy", "--spacing", "15", "30", "--grid", "0", "0", "90", "9", "9"])
    assert "no midpoint lies in the grid" in capsys.readouterr().err
    half = replace(od.processing.BinGrid.fit(survey.source, survey.receiver), n_inlines=4)
    with pytest.warns(od.QualityWarning, match="240 of 480 midpoints"):
        od.processing.bin_midpoints(survey, grid=half)
    with pytest.raises(ValueError, match="degrees"):
        od.processing.BinGrid.fit(survey.source / 1e5, survey.receiver / 1e5)


def test_a_run_that_can_do_no_gather_gives_the_reason_of_the_fullest(survey, capsys):
    assert main(["demultiple", "in.sgy", "out.sgy", "--workers", "1"])
    assert "but the gather has 3" in capsys.readouterr().err


def test_degrees_that_a_file_calls_metres_are_named(survey, capsys):
    ends = {name: (getattr(survey, name) - 5e5) / 1e5 + (3, 58) for name in ("source", "receiver")}
    od.io.write("degrees.sgy", od.Survey(survey.data, dt=survey.dt, **ends))
    for command in ("info degrees.sgy", "srme degrees.sgy out.sgy --workers 1"):
        main(command.split())
        assert "look like degrees" in "".join(capsys.readouterr())


def test_estimated_picks_cover_the_area_and_interpolate_over_it():
    numbering, cdp = Numbering(n_crosslines=300), np.arange(1, 60_001)
    chosen = cdp[numbering.locations(cdp, np.full(cdp.size, 40))]
    assert len(chosen) <= 100 and len(numbering.inlines(dict.fromkeys(chosen))) == 10

    def plane(number):
        return 1500 + np.dot([2, 3], np.divmod(number - 1, 300))

    field = numbering.smooth_field({number: od.Velocity([0], [plane(number)]) for number in chosen})
    for number in (3_040, 30_250):
        gather = od.Gather(np.ones((1, 9)), dt=0.004, headers={"cdp": [number]})
        assert numbering.depth_at({each: plane(each) for each in chosen}, gather) == pytest.approx(plane(number))
        assert field.at(number)(0) == pytest.approx(plane(number), rel=0.005)


def test_demultiple_takes_a_binned_3d_file_in_shot_order_and_predicts_no_more(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    size = {"n_lines": 1, "n_shots": 2, "n_cables": 2, "n_channels": 24, "feather": 0}
    planes = [(190, 0, 0, 0.4), (400, 0, 0, 0.2)]  # Level, so one long bin is a CMP. The second lies on a multiple.
    primaries = od.synthetic.streamer_survey(**size, planes=planes)[1]
    od.io.write("in.sgy", primaries)
    assert not main(["bin", "in.sgy", "binned.sgy", "--spacing", "2000", "30"])
    assert not main(["demultiple", "binned.sgy", "out.sgy", "--workers", "1", "--cut", "0.1", "--velocity", "1500"])
    assert "run srme on it first" in (text := capsys.readouterr().err) and "s; by moveout alone" in text
    assert od.qc.snr(primaries.data, od.io.read("out.sgy").data) > 20


def test_a_field_is_linear_in_both_directions_and_level_beyond_its_picks():
    corners = {1: 1500, 11: 1600, 201: 2500, 211: 2600}
    field = od.VelocityField({cdp: od.Velocity([0], [speed]) for cdp, speed in corners.items()}, n_crosslines=20)
    assert [field.at(cdp)(0) for cdp in (104, 116, 406)] == pytest.approx([2030, 2100, 2550])


@pytest.mark.parametrize("name", ["in.sgy", "binned.sgy", "binned.su"])
def test_picks_for_a_3d_file_vary_in_two_directions(survey, name):
    assert not main(["bin", "in.sgy", "binned.sgy"]) and not main(["bin", "in.sgy", "binned.su"])
    picks = {cdp: od.Velocity([0], [speed]) for cdp, speed in {1: 1500, 24: 3000, 169: 1500, 192: 3000}.items()}
    od.io.write_velocity("picks.csv", od.VelocityField(picks))
    assert not main(f"nmo {name} out.sgy --velocity picks.csv -q --workers 1".split())
    gather = od.io.open_gathers("binned.sgy").at(3 * 24 + 12)
    expected = od.processing.nmo_correct(gather, velocity=1500 + 1500 * 11 / 23)
    assert np.allclose(od.io.open_gathers("out.sgy").at(3 * 24 + 12), expected, atol=1e-4)
