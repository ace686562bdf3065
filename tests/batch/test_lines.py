import os
import warnings
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import opdemult as od
from opdemult.core.limits import memory_limit
from tests.batch.conftest import STREAMER_SHOTS


def flow(shots):
    """One pass of each kind: a sum, blocks with an overlap, and CMPs, with a mute that later passes must see."""

    def mix(block):
        mixed = block.data + np.roll(block.data, 1, axis=0) * (block.source_x > 0)[:, None, None]
        return block.with_data(mixed / total, live=block.live & (block.time < 0.3))

    def add_stack(gather, original):
        if gather.n_traces < 2:
            raise od.TooFewTraces("alone")
        return gather.with_data(original.data + (gather.data * gather.live).sum(axis=0) * gather.offset[:, None])

    total = sum(shots.collect(lambda block: np.abs(block.data).sum(dtype=float), block=16))
    return shots.map(mix, overlap=25, block=16).map_gathers(add_stack, shots)


def by_hand(line):
    mixed = line.data.copy()
    mixed[1:] += line.data[:-1]
    mixed /= np.abs(line.data).sum()
    result, present = np.zeros_like(mixed), line.headers["trace_index"] >= 0
    for midpoint in np.unique(line.midpoint):
        at = (line.midpoint == midpoint) & present
        stack = (mixed[at] * line.live[at] * (line.time < 0.3)).sum(axis=0)
        result[at] = line.data[at] + stack * line.offset[at][:, None] if at.sum() > 1 else mixed[at]
    return result


@pytest.mark.parametrize("where", ["here", "cluster"])
def test_a_file_gives_the_answer_in_memory(streamer, tmp_path, request, where):
    line = od.io.read_line(streamer)
    in_memory = flow(od.Shots(line)).read()
    np.testing.assert_allclose(in_memory.data, by_hand(line), atol=1e-5)
    run = {"client": request.getfixturevalue("client")} if where == "cluster" else {"workers": 1}
    summary = od.process_line(streamer, tmp_path / "out.sgy", flow, noise=tmp_path / "noise.su", **run)
    original, written, noise = map(od.io.read, (streamer, tmp_path / "out.sgy", tmp_path / "noise.su"))
    assert np.array_equal(od.io.read_line(tmp_path / "out.sgy").data, in_memory.data)
    assert written.headers["raw"].tobytes() == original.headers["raw"].tobytes()
    np.testing.assert_allclose(written.data + noise.data, original.data, atol=1e-6)
    assert summary.n_traces == original.n_traces
    assert {path.name for path in tmp_path.iterdir()} == {"out.sgy", "noise.su"}


def test_blocks_follow_the_positions_of_shots_in_any_order():
    x = np.array([50.0, 0, 125, 75, 25, 100])
    line = od.ShotLine(x[:, None, None] + np.ones((6, 2, 3)), dt=0.004, source_x=x, receiver_x=[0, 25])
    seen = od.Shots(line).collect(
        lambda block, own: (block.source_x, block.source_x[own]), overlap=25, block=3, own=True
    )
    assert [[part.tolist() for part in pair] for pair in seen] == [
        [[0, 25, 50, 75], [0, 25, 50]],
        [[50, 75, 100, 125], [75, 100, 125]],
    ]
    assert od.Shots(line).collect(len, overlap=(50, 0), block=2) == [2, 4, 4]
    doubled = od.Shots(line).map(lambda block, own: 2 * block[own], overlap=25, block=3, own=True)
    assert np.array_equal(doubled.read().data, 2 * line.data)


def test_headers_that_a_method_sets_sort_its_gathers_and_are_written(streamer, tmp_path):
    def bin_coarsely(shots):
        binned = shots.with_headers(cdp=1000 + np.rint(shots.midpoint / 12.5).astype(int) // 40)
        found.update(binned.collect_gathers(lambda gather: gather.headers["cdp"], only=[1001, 1002, 5]))
        return binned

    found = {}
    od.process_line(streamer, tmp_path / "out.sgy", bin_coarsely, workers=1)
    cdp = od.io.read(tmp_path / "out.sgy").headers["cdp"]
    assert {key: values.tolist() for key, values in found.items()} == {k: cdp[cdp == k].tolist() for k in (1001, 1002)}


WATCH = SimpleNamespace(calls=[], stop_at=None)  # No pass closes over it, or each would differ from the last run's.


def noted(name, block):
    if (name, block.source_x[0]) == WATCH.stop_at:
        raise KeyboardInterrupt
    WATCH.calls.append(name)
    return block


@dataclass(frozen=True)
class Share:
    total: float


def three_passes(shots, factor=2, overlap=0, wrap=Share):
    total = sum(share.total for share in shots.collect(lambda part: wrap(noted("sum", part).data.sum())))
    first = shots.map(lambda part: noted("first", part) / total, overlap=overlap)
    return first.map(lambda part: noted("second", part) * total * factor)


@pytest.fixture
def interrupted(streamer, tmp_path):
    """Stop `three_passes` in its last, and return a function that runs another and counts its calls in each."""

    def run(function=three_passes, *, factor=2, **options):
        WATCH.calls, WATCH.stop_at = [], options.pop("stop_at", None)
        od.process_line(streamer, output, function, **{"block": 10, "workers": 1, "resume_key": "same", **options})
        np.testing.assert_allclose(od.io.read(output).data, factor * od.io.read(streamer).data, atol=1e-5)
        assert list(tmp_path.iterdir()) == [output]
        return [WATCH.calls.count(name) for name in ("sum", "first", "second")]

    output = tmp_path / "out.su"
    with pytest.raises(KeyboardInterrupt):
        run(stop_at=("second", 25.0 * 30))
    assert not output.exists()
    return run


def test_an_interrupted_run_continues_in_its_pass(interrupted):
    assert interrupted() == [0, 0, 4]


def test_only_the_very_same_pass_is_reused(interrupted):
    assert interrupted(partial(three_passes, factor=3), factor=3) == [0, 0, 7]


def test_a_pass_in_other_blocks_is_done_again_with_those_that_read_it(interrupted):
    assert interrupted(partial(three_passes, overlap=25)) == [0, 7, 7]  # As many blocks, so a count would not tell.


def test_a_pass_that_is_put_before_the_others_does_not_take_their_results(interrupted):
    assert interrupted(lambda shots: shots.map(lambda part: 5 * part) and three_passes(shots)) == [0, 0, 4]


def test_passes_over_other_headers_are_done_again(interrupted):
    assert interrupted(lambda shots: three_passes(shots.with_headers(cdp=5))) == [7, 7, 7]


def test_another_key_starts_again(interrupted):
    assert interrupted(resume_key="other") == [7, 7, 7]


def test_values_that_cannot_be_stored_are_computed_again(interrupted):
    def unstorable(total):
        return SimpleNamespace(total=total, more=lambda: None)

    with pytest.raises(KeyboardInterrupt):
        interrupted(partial(three_passes, wrap=unstorable), stop_at=("second", 25.0 * 40))
    assert interrupted(partial(three_passes, wrap=unstorable)) == [7, 0, 3]


def test_a_pass_whose_file_is_cut_is_done_again(interrupted, tmp_path):
    path = min(tmp_path.glob("*.partial/*.traces"), key=lambda path: path.read_bytes().count(0))  # the finished one
    path.write_bytes(path.read_bytes()[:-40])
    assert interrupted() == [0, 7, 4]


def test_passes_that_are_not_asked_for_make_room_on_a_full_disk(interrupted, tmp_path, monkeypatch):
    def usage(_):  # There is room for two passes.
        sizes = [path.stat().st_size for path in tmp_path.glob("*.partial/*.traces")]
        return SimpleNamespace(free=room - sum(sizes))

    room = sum(path.stat().st_size for path in tmp_path.glob("*.partial/*.traces"))
    monkeypatch.setattr("shutil.disk_usage", usage)
    with pytest.raises(OSError, match="a pass needs"):
        interrupted(lambda shots: three_passes(shots).map(lambda part: part))
    assert interrupted(partial(three_passes, overlap=25)) == [0, 7, 7]


def test_a_run_continued_under_another_memory_limit(streamer, tmp_path, monkeypatch):
    def method(shots, stop=False):
        if memory_limit() < 2**30:  # as SRME evens out a line in a pass of its own where a block has no room
            shots = shots.map(lambda part: part / 4).map(lambda part: part * 8)
        else:
            shots = shots.map(lambda part: part * 2)
        if stop:
            raise KeyboardInterrupt
        return shots

    run = partial(od.process_line, streamer, tmp_path / "out.su", block=10, workers=1, resume_key="same")
    monkeypatch.setenv("OPDEMULT_MEMORY", "2G")
    with pytest.raises(KeyboardInterrupt):
        run(partial(method, stop=True))
    monkeypatch.setenv("OPDEMULT_MEMORY", "500M")
    run(method)
    np.testing.assert_allclose(od.io.read(tmp_path / "out.su").data, 2 * od.io.read(streamer).data, atol=1e-6)


def test_a_second_run_cannot_take_the_same_output(streamer, tmp_path):
    def run_again(shots):
        with pytest.raises(FileExistsError, match="another run"):
            od.process_line(streamer, tmp_path / "out.su", lambda shots: shots)
        return shots

    assert od.process_line(streamer, tmp_path / "out.su", run_again).n_traces == 8 * STREAMER_SHOTS - 5


def test_warnings_are_counted_and_errors_name_their_shots(streamer, tmp_path):
    def complain(block):
        warnings.warn(f"from {block.source_x[0]:g}", od.QualityWarning, stacklevel=1)
        return block

    with pytest.warns(od.QualityWarning, match="shots 1 to 10: from 0") as caught:
        summary = od.process_line(streamer, tmp_path / "out.su", lambda s: s.map(complain), block=10, workers=1)
    assert (len(caught), list(summary.warnings.values())) == (1, [7])
    with pytest.raises(ValueError, match="shots 1 to 10: the function's result has the shape"):
        od.process_line(streamer, tmp_path / "bad.su", lambda s: s.map(lambda block: block[1:]), block=10, workers=1)
    with pytest.raises(TypeError, match="must return the Shots"):
        od.process_line(streamer, tmp_path / "bad.su", lambda shots: shots.read())
    assert list(tmp_path.iterdir()) == [tmp_path / "out.su"]


def test_the_same_workers_serve_every_pass(streamer, tmp_path):
    def passes(shots):
        seen.update(*(shots.collect(lambda block, n=n: (n, os.getpid())) for n in range(3)))
        return shots.map(lambda block: 2 * block)

    seen = set()
    od.process_line(streamer, tmp_path / "out.su", passes, block=10, workers=2)
    numbers, processes = map(set, zip(*seen))
    assert numbers == {0, 1, 2} and len(processes) <= 2 and os.getpid() not in processes
    assert np.array_equal(od.io.read(tmp_path / "out.su").data, 2 * od.io.read(streamer).data)
