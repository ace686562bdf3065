import base64
import re
import warnings
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from opdemult.core.errors import warn
from opdemult.flows import line as line_flow
from opdemult.flows.line import WORTH
from opdemult.geometry.choose_grid import too_few_shots
from tests.helpers import snr

SMALL = {"n_channels": 24, "n_samples": 120, "dt": 0.008, "near_offset": 75, "water_depth": 150}
STEPS = "edit", "swell", "direct_wave", "predict", "radon"
NOTHING = dict.fromkeys(STEPS, False) | {"velocity": 1700, "water_depth": 150}

pytestmark = pytest.mark.filterwarnings("ignore:(.*alias|bad traces):opdemult.QualityWarning")


@cache
def raw(n_shots=36):
    return od.synthetic.raw_line(n_shots=n_shots, **SMALL)


@cache
def chosen():
    return od.demultiple(raw().line, radon=False)


def score(truth, signal, shots=slice(20, None)):
    return snr(*((line.data * truth.line.time)[shots] for line in (truth.primaries, signal)))


def flags(**options):
    named = {name.replace("_", "-"): value for name, value in (NOTHING | options).items() if value is not None}
    switch = {True: "--{}", False: "--no-{}"}
    return [
        f"--{name}={str(value).lower()}" if name == "predict" or type(value) is not bool else switch[value].format(name)
        for name, value in named.items()
    ]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    od.io.write("raw.sgy", raw().line)
    return tmp_path


def test_a_raw_line_loses_its_multiples_and_says_why():
    result = chosen()
    assert score(raw(), result.signal) > max(score(raw(), raw().line) + 12, 9)
    assert snr(raw().line.data, (result.signal + result.noise).data) > 100
    name, share = re.match(r"(\w+), as a shot alone, .* a share of (\d+)%", result.reasons["predict"]).groups()
    assert name == result.settings["predict"]
    assert int(share) >= 100 * WORTH if (is_blended := name == "joint") else int(share) <= 100 * WORTH
    assert list(result.steps) == ["Input", "Edited", "No swell", "No direct wave", "SRME"] + ["Flat earth"] * is_blended
    assert "radon" not in result.reasons  # That was the user's choice.
    time = np.array([0.3, 0.5, 0.7])
    on_primaries = od.processing.estimate_velocity(raw().primaries, predict=False)
    assert result.settings["velocity"].at(48)(time) == pytest.approx(on_primaries.at(48)(time), rel=0.02)


def test_the_settings_repeat_the_result():
    again = od.demultiple(raw().line, **chosen().settings)
    assert not again.reasons
    assert snr(chosen().signal.data, again.signal.data) > 100


def test_every_step_can_be_switched_off():
    assert not od.demultiple(raw().line, **NOTHING).noise.data.any()
    only_swell = od.demultiple(raw(2).line, **NOTHING | {"swell": True})
    assert snr(od.remove_swell(raw(2).line).signal.data, only_swell.signal.data) > 100


@pytest.mark.parametrize(
    ("shots", "words"),
    [(25 * np.arange(40), None), (25 * np.arange(4), "span 75 m"), (200 * np.arange(10), "200 m apart")],
)
def test_shots_are_joined_only_if_they_sample_the_surface(shots, words):
    cable = shots[:, None] - 100 - 25 * np.arange(24)
    doubt = too_few_shots(od.ShotLine(np.ones((*cable.shape, 8)), dt=0.004, source_x=shots, receiver_x=cable))
    assert doubt is None if words is None else words in doubt


@pytest.mark.parametrize("predict", [None, "water-layer"])
def test_a_few_shots_are_each_done_alone(predict):
    cable = np.array([[0.0], [25]]) - 50 - 12.5 * np.arange(48)
    earth = {"n_samples": 150, "dt": 0.008, "peak": 15, "point_source": True}
    line, truth = (od.synthetic.layered_line([0, 25], cable, free_surface=flag, **earth) for flag in (True, False))
    result = od.demultiple(line, predict=predict)
    assert (result.settings["predict"], result.settings["radon"]) == (predict or "flat-earth", False)
    if predict is None:  # That primary lies where the first multiple was.
        assert result.settings["velocity"].at(1)(0.545) == pytest.approx(1660, rel=0.03)
    # That primary all but cancels the multiple, so the fit takes only about half of it.
    assert snr(truth.data, result.signal.data) > snr(truth.data, line.data) + (3 if predict else 5)


def test_radon_runs_on_shots_when_nothing_else_removes_multiples():
    offset = 50 + 25.0 * np.arange(32)
    gather, primaries, _ = od.synthetic.crowded_gather(offset, water_depth=200, n_samples=250, band=(8, 35))
    line = od.ShotLine([gather.data] * 2, dt=gather.dt, source_x=[0, 25], receiver_x=[offset, offset + 25])
    result = od.demultiple(line, **NOTHING | {"radon": None, "velocity": None, "water_depth": 200})
    assert result.reasons["velocity"].endswith("of the shots")
    assert result.reasons["radon"] == "yes, as nothing else removes multiples"
    assert snr(primaries.data, result.signal.data[1]) > snr(primaries.data, gather.data) + 2


def test_the_wavelet_changes_only_when_asked():
    truth = raw(2)
    clean = truth.primaries + truth.multiples
    assert snr(od.debubble(clean).signal.data, od.demultiple(clean, **NOTHING, debubble=True).signal.data) > 60
    one = clean[:1]
    assert snr(od.deghost(one).signal.data, od.demultiple(one, **NOTHING, deghost=True).signal.data) > 60


def test_noise_has_no_sea_floor_and_comes_back_as_it_is():
    line = raw(3).line
    noise = line.with_data(np.random.default_rng(0).standard_normal(line.shape), live=True)
    with pytest.warns(od.QualityWarning) as caught:
        result = od.demultiple(noise)
    assert "no sea floor was found" in str(caught[0].message) and "moveout is not used" in str(caught[-1].message)
    assert result.reasons["predict"] == "no, as there is no sea floor"
    assert not result.noise.data.any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"predict": "magic"}, "predict"),
        ({"corrected": True}, "as recorded"),
        ({"velocity": 1.5}, "velocity"),
        ({"moveout": (0.5, 0.1)}, "moveout"),
        ({"start_time": [0.1, 0.2]}, "one value"),
        ({"water_depth": -5}, "depth"),
        ({"water_depth": 2000}, "beyond the record"),
        ({"water_depth": 0, "predict": "srme"}, "needs a sea floor"),
    ],
)
def test_bad_options_are_refused_before_any_pass(options, words, monkeypatch):
    monkeypatch.setattr(od.Shots, "_rewrite", lambda *_: pytest.fail("a pass was started"))
    with pytest.raises(ValueError, match=words):
        od.demultiple(raw(2).line, **options)


@pytest.mark.parametrize("method", [od.demultiple, od.remove_swell, od.debubble])
def test_a_line_that_would_not_fit_is_refused(method, monkeypatch):
    monkeypatch.setenv("OPDEMULT_MEMORY", "50k")
    with pytest.raises(ValueError, match="process_line"):
        method(raw(2).line)


def test_a_gather_refuses_the_steps_of_a_line():
    with pytest.raises(ValueError, match="deghost is for a line"):
        od.demultiple(next(raw(2).line.gathers(by="shot")), deghost=True)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_command_keeps_order_and_headers_and_writes_its_products(folder):
    name = "<script>$a_$.sgy"
    traces = od.io.read("raw.sgy")
    order = np.random.default_rng(0).permutation(traces.n_traces)
    od.io.write(name, traces[order])
    more = "--noise noise.sgy --stack stack.sgy --picks picks.par --report report.html --no-radon --workers 1"
    assert main(["demultiple", name, "out.sgy", *more.split()]) == 0

    given, signal, noise, stack = map(od.io.read, (name, "out.sgy", "noise.sgy", "stack.sgy"))
    assert snr(chosen().signal.data.reshape(given.shape)[order], signal.data) > 60
    assert snr(given.data, signal.data + noise.data) > 100
    for header in set(given.headers) - {"raw", "cdp", "cdpx", "cdpy"}:
        assert np.array_equal(given.headers[header], signal.headers[header]), header

    velocity = od.io.read_velocity("picks.par")
    one = od.processing.stack(signal[signal.headers["cdp"] == 40], velocity=velocity)
    assert snr(one.data, stack.data[stack.headers["cdp"] == 40]) > 40
    assert stack.headers["cdpx"] == pytest.approx(np.unique(raw().line.midpoint), abs=0.5)

    page = Page((folder / "report.html").read_text())
    assert "script" not in page.tags and name in page.text and "beside the sum over the line" in page.text
    assert re.search(r"SRME \d+%, Water layer \d+%", page.text)
    pictures = [base64.b64decode(re.fullmatch("data:image/jpeg;base64,(.*)", source)[1]) for source in page.sources]
    assert len(pictures) == 7 and all(picture.startswith(b"\xff\xd8") for picture in pictures)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--stack missing/stack.sgy", "missing"),
        ("--stack raw.sgy", "is an input"),
        ("--stack out.sgy", "two outputs"),
        ("--stack stack.png", "must end in"),
        ("--report report.txt", "must end in"),
        ("--water-depth 0 --direct-wave --report report.html", "needs a sea floor"),
        ("--by fldr --stack stack.sgy", "need a line of shots"),
    ],
)
def test_bad_input_leaves_no_output(folder, more, words, capsys):
    assert main(["demultiple", "raw.sgy", "out.sgy", *more.split()]) != 0
    assert words in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["raw.sgy"]


def test_a_stack_that_cannot_be_made_is_an_error(folder, capsys):
    od.io.write("raw.sgy", 0 * raw().line)
    assert main(["demultiple", "raw.sgy", "out.sgy", "--stack", "stack.sgy"]) != 0
    assert "the traces were written, but not stack.sgy" in capsys.readouterr().err


calls = []  # A pass that closed over it would be another pass the second time.


def halve(line, **_):
    calls.append(line.source_x[0])
    if len(calls) == 1:
        warnings.warn("a rough sea", od.QualityWarning, stacklevel=1)
    if len(calls) == 3:
        raise KeyboardInterrupt
    return line / 2


@pytest.mark.filterwarnings("always::opdemult.QualityWarning")
def test_an_interrupted_run_continues(folder, monkeypatch, capsys):
    words = ["demultiple", "raw.sgy", "out.sgy", *flags(swell=True), "--block=9", "--workers=1"]
    monkeypatch.setattr(line_flow, "remove_swell", halve)
    assert main(words) != 0
    assert not (folder / "out.sgy").exists()
    capsys.readouterr()
    assert main([*words, "--stack", "stack.sgy"]) == 0
    assert "shots 1 to 9: a rough sea" in capsys.readouterr().err
    assert len(calls) == 5  # Four blocks, and the one that was cut short
    assert snr(od.io.read("raw.sgy").data / 2, od.io.read("out.sgy").data) > 100
    assert {path.name for path in folder.iterdir()} == {"raw.sgy", "out.sgy", "stack.sgy"}


def test_su_keeps_the_bytes_that_segy_has_for_midpoints(folder):
    od.io.write("raw.su", raw().line)
    assert main(["demultiple", "raw.su", "out.su", *flags()]) == 0
    assert (folder / "out.su").read_bytes() == (folder / "raw.su").read_bytes()


def test_process_line_takes_demultiple(folder):
    options = NOTHING | {"direct_wave": True}
    od.process_line("raw.sgy", "out.sgy", lambda shots: od.demultiple(shots, **options), workers=1, progress=False)
    expected = od.remove_direct_wave(raw().line, water_depth=150).signal.data
    assert snr(expected, od.io.read("out.sgy").data.reshape(expected.shape)) > 60


def rewritten(name, order=slice(None), **changes):
    traces = od.io.read("raw.sgy")[order]
    headers = {key: traces.headers[key] for key in ("fldr", "cdp", "sx", "gx")}
    headers |= {key: change(headers) for key, change in changes.items()}
    od.io.write(name, od.Gather(traces.data, dt=traces.dt, offset=traces.offset, headers=headers))
    return traces


@pytest.mark.filterwarnings("ignore:the cdp header is replaced")
@pytest.mark.parametrize(
    "cdp", [lambda h: h["cdp"], lambda h: h["fldr"], lambda h: 0 * h["cdp"] + 7, lambda h: np.arange(h["cdp"].size)]
)
def test_shots_are_binned_whatever_their_cdp_header_counts(folder, cdp):
    truth = rewritten("odd.sgy", cdp=cdp)
    assert main(["demultiple", "odd.sgy", "out.sgy", *flags()]) == 0
    assert np.array_equal(od.io.read("out.sgy").headers["cdp"], truth.headers["cdp"])


@pytest.mark.parametrize(("header", "is_line"), [("tracf", True), ("gx", True), ("cdp", True), ("cdp", False)])
def test_whole_shots_in_any_order_are_a_line(folder, header, is_line, capsys):
    order = np.argsort(od.io.read("raw.sgy").headers[header], kind="stable")
    rewritten("sorted.sgy", order if is_line else order[len(order) // 2 :][:60])
    assert (main(["demultiple", "sorted.sgy", "out.sgy", *flags(swell=True)]) == 0) == is_line
    assert ("these are CMP gathers" in capsys.readouterr().err) != is_line


def test_shots_with_no_geometry_are_not_taken_as_one_gather(folder, capsys):
    rewritten("bare.sgy", **dict.fromkeys(("cdp", "sx", "gx"), lambda h: 0 * h["cdp"]))
    assert main(["demultiple", "bare.sgy", "out.sgy"]) != 0
    assert "--by fldr" in capsys.readouterr().err


def test_a_line_in_feet_has_its_true_floor():
    line = raw(3).line
    feet = od.ShotLine(line.data, dt=line.dt, source_x=line.source_x / 0.3048, receiver_x=line.receiver_x / 0.3048)
    with pytest.warns(od.QualityWarning, match="lengths are in feet"):
        result = od.demultiple(feet, **NOTHING | {"water_depth": None})
    assert np.allclose(result.signal.offset, line.offset)
    assert np.allclose(result.settings["water_depth"], od.processing.pick_water_depth(line), atol=0.5)


def test_a_constant_bias_goes_with_the_swell():
    line = raw(2).line
    biased = line.with_data(line.data + np.float32(0.05) * line.live)
    assert snr(od.remove_swell(line).signal.data, od.remove_swell(biased).signal.data) > 60


@pytest.mark.filterwarnings("ignore:the sea floor picked")
def test_a_floor_on_the_flank_of_the_direct_wave_is_found():
    line = od.synthetic.raw_line(n_shots=12, **SMALL | {"water_depth": 80, "near_offset": 100}).line
    assert np.median(od.processing.pick_water_depth(line)[1]) == pytest.approx(80, abs=12)


@pytest.mark.filterwarnings("error")
def test_a_floor_inside_the_direct_wave_is_found_by_its_multiple():
    line = od.synthetic.raw_line(n_shots=12, **SMALL | {"water_depth": 40, "near_offset": 125}).line
    assert od.processing.pick_water_depth(line)[1] == pytest.approx(40, abs=4)


def test_a_line_with_a_muted_floor_gets_a_warning():
    line = od.synthetic.raw_line(n_shots=12, **SMALL).line
    depth = float(np.median(od.processing.pick_water_depth(line)[1]))
    kept = line.time > np.hypot(2 * depth, line.offset[..., None]) / 1500 + 0.08
    with pytest.warns(od.QualityWarning, match="cuts into the sea floor"):
        od.demultiple(line.with_data(line.data * kept, live=kept), water_depth=depth, radon=False)


def test_shot_after_shot_gives_a_warning_once():
    def noisy(shot):
        warn(f"{shot.data.std():.9f} is too much")
        return shot

    with pytest.warns(od.QualityWarning) as caught:
        od.Shots(raw(3).line).map_gathers(noisy, by="shot")
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::opdemult.QualityWarning")
def test_the_settings_say_so_if_the_prediction_explained_nothing(tmp_path):
    result = od.demultiple(raw().primaries, **NOTHING | {"predict": None})
    assert result.settings["predict"] is False and not result.noise.data.any()
    assert result.reasons["predict"] == "no, as the prediction explained nothing"
    od.io.write_settings(tmp_path / "run.toml", result.settings)
    assert np.size(od.io.read_settings(tmp_path / "run.toml")["bubble"]) > 1  # Radon would take its echoes.


def test_the_command_takes_back_the_settings_that_it_saved(folder, capsys):
    assert main(["demultiple", "raw.sgy", "out.sgy", *flags(predict=None), "--save-settings", "run.toml"]) == 0
    assert f"predict: {od.io.read_settings('run.toml')['predict']}, as a shot alone" in capsys.readouterr().err
    assert main(["demultiple", "raw.sgy", "again.sgy", "--settings", "run.toml"]) == 0
    assert snr(od.io.read("out.sgy").data, od.io.read("again.sgy").data) > 100
    assert main(["demultiple", "raw.sgy", "none.sgy", "--settings", "run.toml", "--predict", "false"]) == 0
    assert np.array_equal(od.io.read("none.sgy").data, od.io.read("raw.sgy").data)


@pytest.mark.parametrize(("line", "key"), [("sweel = true", "sweel"), ('water_velocity = "fast"', "water_velocity")])
def test_a_bad_settings_file_is_refused_with_its_key(folder, line, key, capsys):
    (folder / "run.toml").write_text(f"version = 1\n{line}\n")
    assert main(["demultiple", "raw.sgy", "out.sgy", "--settings", "run.toml"]) != 0
    assert re.search(f"run.toml.*{key}", capsys.readouterr().err) and not (folder / "out.sgy").exists()


def test_a_typed_cut_is_saved_as_its_samples(folder):
    assert (
        main(["demultiple", "raw.sgy", "out.sgy", *flags(), "--cut", "0:0.1,1:0.05", "--save-settings", "a.toml"]) == 0
    )
    assert od.io.read_settings("a.toml")["cut"] == pytest.approx(0.1 - 0.05 * raw().line.time)
