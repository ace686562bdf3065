import errno
import json
import subprocess
import sys

import numpy as np
import pytest

import opdemult as od
from opdemult.batch import jobs
from tests.io.files import cmp_line

FOLD = [2, 1, 4, 3, 5, 2]


class Line:
    """A run that can be stopped at a gather, and that lists the gathers it has done."""

    def __init__(self, folder):
        self.source, self.output = cmp_line(folder, FOLD, shuffle=True), folder / "out.su"
        self.noise, self.record = folder / "noise.su", folder / "out.su.partial/record.jsonl"

    def run(self, *, stop_at=None, method=lambda gather: gather.with_data(2 * gather.data), **options):
        def function(gather):
            if gather.headers["cdp"][0] == stop_at:
                raise KeyboardInterrupt
            self.done.append(gather.headers["cdp"][0])
            return method(gather)

        self.done = []
        return od.process_gathers(
            self.source, self.output, function, **{"resume_key": "twice", "workers": 1, **options}
        )

    def interrupt(self, **options):
        with pytest.raises(KeyboardInterrupt):
            self.run(stop_at=104, **options)
        assert not self.output.exists()

    def check(self):
        assert np.array_equal(od.io.read(self.output).data, 2 * od.io.read(self.source).data)
        assert not self.record.parent.exists()


@pytest.fixture
def line(tmp_path):
    return Line(tmp_path)


def test_finished_gathers_are_not_done_again(line):
    line.interrupt(noise=line.noise)
    summary = line.run(noise=line.noise)
    assert (line.done, summary.n_resumed, summary.n_traces) == ([104, 105, 106], 3, 17)
    assert np.array_equal(od.io.read(line.noise).data, -od.io.read(line.source).data)
    line.check()


def test_a_stack_continues_too(line):
    line.interrupt(method=lambda gather: gather.select(0))
    line.run(method=lambda gather: gather.select(0))
    assert line.done == [104, 105, 106]
    assert np.array_equal(od.io.read(line.output).data, [gather.data[0] for gather in od.io.open_gathers(line.source)])


def rewrite_heading(line, **changes):
    first, *rest = line.record.read_text().splitlines(keepends=True)
    line.record.write_text("".join([json.dumps(json.loads(first) | changes), "\n", *rest]))


CHANGES = {
    "key": lambda line: {"resume_key": "other"},
    "no key": lambda line: {"resume_key": None},
    "override": lambda line: {"length_unit": "ft"},
    "noise": lambda line: {"noise": line.noise},
    "input": lambda line: cmp_line(line.source.parent, FOLD[::-1]),
    "record version": lambda line: rewrite_heading(line, version=99),
    "record garbled": lambda line: line.record.write_bytes(b"\xff\n[]\n"),
    "record out of range": lambda line: line.record.write_text(line.record.read_text().replace("[0,", "[77,")),
    "traces deleted": lambda line: next(line.record.parent.glob("*.traces")).unlink(),
    "traces emptied": lambda line: next(line.record.parent.glob("*.traces")).write_bytes(b""),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_starts_again(line, change):
    line.interrupt(method=lambda gather: gather)
    options = CHANGES[change](line)
    assert line.run(**options if isinstance(options, dict) else {}).n_resumed == 0
    line.check()


def test_a_torn_line_of_the_record_costs_only_its_own_gathers(line):
    line.interrupt()
    line.record.write_bytes(line.record.read_bytes() + b'{"axis":[32,0.004],"units":[[3,')
    with pytest.raises(KeyboardInterrupt):
        line.run(stop_at=106)
    line.run()
    assert line.done == [106]
    line.check()


def test_a_full_disk(line, monkeypatch):
    def write_half(file, records, write=jobs.write_all):
        if len(line.done) == 5:
            file.write(bytes(100))
            raise OSError(errno.ENOSPC, "No space left on device")
        write(file, records)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(jobs, "write_all", write_half)
        line.run()
    assert not line.output.exists()
    line.run()
    assert line.done == [105, 106]
    line.check()


def test_a_kill(line):
    script = f"""
import os, opdemult as od, opdemult.batch.partial_output as output, opdemult.batch.executors as executors
output.CHECKPOINT_SECONDS = executors.CHUNK_SECONDS = 0
def function(gather):
    if gather.headers["cdp"][0] == 105:
        os.kill(os.getpid(), 9)
    return gather.with_data(2 * gather.data)
od.process_gathers({str(line.source)!r}, {str(line.output)!r}, function, resume_key="twice", workers=1)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert not line.output.exists()
    line.run()
    assert line.done == [105, 106]
    line.check()


def test_two_runs_cannot_share_an_output(line):
    def intrude(gather):
        with pytest.raises(FileExistsError, match="another run"):
            od.process_gathers(line.source, line.output, lambda gather: gather)
        return gather.with_data(2 * gather.data)

    line.run(method=intrude)
    line.check()


def test_a_second_run_cannot_take_the_noise_output(tmp_path):
    source, noise = cmp_line(tmp_path, [2, 3]), tmp_path / "noise.su"

    def intrude(gather):
        with pytest.raises(FileExistsError, match="another run is writing"):
            od.process_gathers(source, noise, lambda other: other)
        return gather.with_data(0 * gather.data)

    od.process_gathers(source, tmp_path / "out.su", intrude, noise=noise, workers=1)
    assert np.array_equal(od.io.read(noise).data, od.io.read(source).data)
