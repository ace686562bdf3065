import re
import warnings
from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from opdemult.estimates.editing import search
from opdemult.processing import edit_traces
from tests.helpers import snr

pytestmark = pytest.mark.filterwarnings("ignore:bad traces:opdemult.QualityWarning")
OFFSET, KINDS = (
    100 + 25.0 * np.arange(40),
    ("dead", "noisy", "reversed", "mistimed", "weak", "strong", "hum", "burst", "swell"),
)
TIME = 0.004 * np.arange(350)


@cache
def earth():
    return od.synthetic.crowded_gather(OFFSET, water_depth=250, n_samples=350)


def noise(like):
    return np.random.default_rng(0).standard_normal(like.shape)


SPOILERS = {
    "dead": lambda d: 0.02 * d[..., -60:].std() * noise(d),
    "noisy": lambda d: d + 3 * d.std() * noise(d),
    "reversed": np.negative,
    "mistimed": lambda d: np.roll(d, 9, axis=-1),
    "weak": lambda d: d / 10,
    "strong": lambda d: d * 10,
    "hum": lambda d: d + d.std() * np.sin(2 * np.pi * 50.2 * TIME + 1),
}


def spoilt(data, kind, where):
    samples = data.data.copy()
    samples[where] = SPOILERS[kind](samples[where])
    return data.with_data(samples)


def found(edits):
    return {kind: np.argwhere(edits[kind]).tolist() for kind in KINDS if edits[kind].any()}


def test_good_traces_are_left_as_they_are():
    edits = edit_traces(earth()[0])
    assert str(edits) == "no bad trace" and edits.data.data is earth()[0].data


@pytest.mark.parametrize("rows", [[0], [17], [20, 21], [5, 30, 39]])
@pytest.mark.parametrize("kind", SPOILERS)
def test_each_kind_is_found_and_put_right_or_left_out(kind, rows):
    edits = edit_traces(spoilt(earth()[0], kind, rows))
    assert found(edits) == {kind: [[row] for row in rows]}
    if kind in ("dead", "noisy"):
        assert not edits.data.live[rows].any()
    else:
        assert snr((earth()[0].data * edits.data.live)[rows], edits.data.data[rows]) > 10


@pytest.mark.parametrize("rows", [range(9, 17), range(4, 22), range(28, 40)], ids=str)
@pytest.mark.parametrize("kind", ["dead", "noisy", "reversed", "weak", "strong"])
def test_a_section_of_the_cable_is_found(kind, rows):
    assert found(edit_traces(spoilt(earth()[0], kind, list(rows)))) == {kind: [[row] for row in rows]}


def test_a_noisy_trace_is_found_where_its_neighbours_are_too_far_apart_to_correlate():
    gather = od.synthetic.crowded_gather(100 + 150.0 * np.arange(16), water_depth=120, n_samples=450)[0]
    assert found(edit_traces(spoilt(gather, "noisy", [15]))) == {"noisy": [[15]]}


def test_steep_events_on_irregular_offsets_make_no_trace_bad():
    gather = od.synthetic.crowded_gather(100 + 35.0 * np.arange(72), water_depth=70, n_samples=550)[0]
    for seed in range(20):
        rng = np.random.default_rng(seed)
        some = gather[np.sort(rng.choice(72, rng.integers(12, 30), replace=False))]
        events = [od.synthetic.Event(time, velocity=1500) for time in rng.uniform(0.3, 1.5, 2)]
        model = od.synthetic.event_gather(events, some.offset, n_samples=600, dt=0.004)
        assert not found(edit_traces(some)) and not found(edit_traces(model + 0.002 * noise(model), gain=False))


def test_neither_order_nor_scale_matters():
    order, bad = np.random.default_rng(1).permutation(40), spoilt(earth()[0], "reversed", 9)
    small = od.Gather(1e-12 * bad.data[order], dt=bad.dt / 16, offset=-OFFSET[order] / 16)
    assert order[edit_traces(small)["reversed"]].tolist() == [9]


def test_traces_that_are_known_to_be_good_are_kept():
    bad = spoilt(earth()[0], "reversed", [9, 25])
    assert found(edit_traces(bad, keep=np.arange(40) == 9)) == {"reversed": [[25]]}


def test_noise_alone_has_no_bad_trace():
    assert not found(edit_traces(earth()[0].with_data(noise(earth()[0]))))


def test_hum_on_every_trace_is_noise_and_leaves_no_notch():
    gather, phase = earth()[0], np.random.default_rng(0).uniform(0, 6, (40, 1))
    hum = gather.data[:, 200:].std() * (np.sin(2 * np.pi * 59.8 * TIME + phase) + np.sin(2 * np.pi * 100 * TIME) / 2)
    edits = edit_traces(gather + hum)
    assert str(edits) == "hum: every trace"
    assert snr(hum, (gather + hum - edits.restore(edits.data)).data) > 20


def test_bad_traces_cost_the_rest_nothing_and_are_cleaned_as_recorded():
    gather, primaries, velocity = earth()
    known, weight = {"velocity": velocity, "water_depth": 250}, TIME**2 * (TIME > 0.66) * (TIME < 1.25)
    bad, truth = (spoilt(spoilt(each, "reversed", 8), "mistimed", 15) for each in (gather, primaries))
    with pytest.warns(od.QualityWarning, match=r"noisy: trace 4; reversed: trace 9; mistimed: trace 16 \(3.* late\)"):
        result = od.demultiple(bad := spoilt(bad, "noisy", 3), **known)
    clean, good = od.demultiple(gather, **known).signal.data, np.setdiff1d(range(25), 3)
    level = snr((weight * primaries.data)[good], (weight * clean)[good])
    assert snr((weight * truth.data)[good], (weight * result.signal.data)[good]) > min(level, 20) - 2
    for row in 8, 15:
        assert snr(weight * truth.data[row], weight * result.signal.data[row]) > 12
    assert (result.signal.data[3] - truth.data[3]).std() < 0.3 * (bad.data[3] - truth.data[3]).std()
    np.testing.assert_allclose(result.signal + result.noise, bad, atol=1e-6 * np.abs(bad).max())
    assert result.recut(0.06).edits is result.edits


@cache
def line():
    x = 25.0 * np.arange(30)
    headers = dict(zip(("fldr", "tracf"), np.indices((30, 24)) + np.reshape([101, 1], (2, 1, 1))))
    samples = np.tile(earth()[0].data[:24], (30, 1, 1))
    return od.ShotLine(samples, dt=0.004, source_x=x, receiver_x=x[:, None] - OFFSET[:24], headers=headers)


def test_a_line_names_its_shots_and_channels():
    bad = spoilt(spoilt(spoilt(line(), "reversed", np.s_[:, 5]), "mistimed", 12), "dead", 20)
    edits = edit_traces(bad := spoilt(bad, "noisy", (3, 7)))
    assert str(edits) == (
        "dead: shot 121; noisy: channel 8 of shot 104; reversed: channel 6; mistimed: shot 113 (36 ms late)"
    )
    assert snr(line().data * edits.data.live, edits.data.recorded.data) > 30
    assert snr(bad.data, edits.restore(edits.data, denoise=False).data) > 100


@pytest.mark.parametrize("kind", SPOILERS)
def test_a_fault_is_found_on_just_the_shots_that_have_it(kind):
    spots = [[2, 7], *([shot, 15] for shot in range(9, 14))]
    assert found(edit_traces(spoilt(line(), kind, tuple(np.transpose(spots))))) == {kind: spots}


def test_shots_that_have_not_changed_are_not_searched(monkeypatch):
    searched, whole = [], search.gather_faults
    monkeypatch.setattr(search, "gather_faults", lambda gather: searched.append(1) or whole(gather))
    assert str(edit_traces(spoilt(line(), "dead", np.s_[:, 5]))) == "dead: channel 6"
    assert len(searched) <= 4


@pytest.mark.parametrize("shape", [(1, 24, 350), (2, 1, 350), (30, 24, 2), (30, 2, 9)])
def test_a_tiny_line_has_no_bad_trace(shape):
    whole = line()
    samples, receivers = whole.data[: shape[0], : shape[1], -shape[2] :], whole.receiver_x[: shape[0], : shape[1]]
    tiny = od.ShotLine(samples, dt=0.004, source_x=whole.source_x[: shape[0]], receiver_x=receivers)
    assert not found(edit_traces(tiny))


def test_a_line_in_blocks_gives_the_same(monkeypatch):
    bad = spoilt(line(), "mistimed", 9)
    whole = found(edit_traces(bad))
    monkeypatch.setattr("opdemult.core.parts.BLOCK_SAMPLES", 1)
    assert found(edit_traces(od.Shots(bad))) == whole == {"mistimed": [[9, j] for j in range(24)]}


@pytest.mark.parametrize("kind", ["mistimed", "reversed", "weak"])
def test_a_change_that_lasts_to_the_end_of_a_line_is_followed_from_block_to_block(kind, monkeypatch):
    x = 25.0 * np.arange(100)
    samples = np.tile(earth()[0].data[:10], (100, 1, 1))
    long = od.ShotLine(samples, dt=0.004, source_x=x, receiver_x=x[:, None] - OFFSET[:10])
    monkeypatch.setattr(search, "block_size", lambda *_: 20)
    edits = edit_traces(spoilt(long, kind, np.s_[55:]))
    assert list(found(edits)) == [kind] and np.array_equal(edits[kind].all(axis=1), x >= x[55])
    assert snr(samples * edits.data.live, edits.data.recorded.data) > 25


def test_the_callers_size_of_block_changes_no_fault():
    raw = od.synthetic.raw_line(n_shots=20, n_channels=20, n_samples=200, near_offset=50, water_depth=120).line
    shots = od.Shots(bad := spoilt(raw, "mistimed", np.s_[4:, 5]))
    shots.block = 3
    assert np.array_equal(edit_traces(shots).faults, edit_traces(bad).faults)


@pytest.mark.parametrize(("swell", "bias"), [(2, 0), (0, 20)])
def test_swell_and_bias_are_kept_out_of_the_fit_and_stay(swell, bias):
    (gather, primaries, velocity), rng = earth(), np.random.default_rng(0)
    waves = np.sin(2 * np.pi * (rng.uniform(1.5, 3, (40, 1)) * TIME + rng.random((40, 1))))
    result = od.demultiple(gather + gather.data[:, 200:].std() * (swell * waves + bias), velocity=velocity)
    weight = TIME**2 * (TIME > 0.66) * (TIME < 1.25) * (OFFSET[:, None] < 700)
    assert str(result.edits) == "swell: every trace"
    assert snr(weight * primaries.data, weight * (gather - result.noise).data) > 14


def test_info_names_the_bad_shots_and_channels_of_a_line(tmp_path, capsys):
    od.io.write(tmp_path / "raw.sgy", spoilt(spoilt(line(), "reversed", np.s_[:, 5]), "dead", 20))
    assert main(["info", str(tmp_path / "raw.sgy")]) == 0
    assert "bad traces: dead: shot 121; reversed: channel 6" in capsys.readouterr().out


def test_info_the_summary_and_the_report_name_the_bad_traces_of_cmps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = np.concatenate([earth()[0].data, spoilt(earth()[0], "reversed", 9).data])
    od.io.write("in.sgy", od.Gather(data, dt=0.004, offset=np.tile(OFFSET, 2), headers={"cdp": np.repeat([7, 8], 40)}))
    assert main(["info", "in.sgy"]) == 0
    assert "bad traces: cdp 8: reversed: trace 10" in capsys.readouterr().out
    steps = "--predict=false", "--no-radon", "--velocity=1700", "--water-depth=250"
    with warnings.catch_warnings(action="always"):
        assert main(["demultiple", "in.sgy", "out.sgy", "--workers=1", "--report=qc.html", *steps]) == 0
    for text in capsys.readouterr().err, (tmp_path / "qc.html").read_text():
        assert re.search("cdp 8: bad traces.*reversed: trace 10", text)


@pytest.mark.parametrize(("n_traces", "depth", "hiss"), [(12, 130, 0), (12, 310, 0), (12, 190, 0.1), (20, 250, 0.1)])
def test_a_sparse_gather_has_neither_statics_nor_strong_near_traces(n_traces, depth, hiss):
    gather = od.synthetic.crowded_gather(np.linspace(100, 2000, n_traces), water_depth=depth, n_samples=400)[0]
    assert not found(edit_traces(gather + np.float32(hiss * gather.data[:4, 300:].std() * noise(gather))))
