"""The store of compiled kernels never serves other code, and never stops a run."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from opdemult.kernels import disk_cache, fft
from opdemult.kernels.jit import kernel
from opdemult.kernels.notice import NOTICE, TOKEN, compile_notice


def halve(x):
    return x / 2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def compilations(value):
    fresh = kernel(halve)
    assert fresh(value) == value / 2
    return sum(fresh.stats.cache_misses.values())


def test_each_signature_is_stored_and_a_damaged_file_is_compiled_again(folder):
    assert [compilations(value) for value in (3, 3j, 3, 3j)] == [1, 1, 0, 0]
    cut, changed = folder.rglob("*.nbc")
    cut.write_bytes(cut.read_bytes()[:100])
    changed.write_bytes(changed.read_bytes().replace(b"ELF", b"elf") + b" ")
    assert [compilations(value) for value in (3, 3j, 3, 3j)] == [1, 1, 0, 0]


def test_a_full_disk_only_costs_a_compilation(folder, monkeypatch):
    def write_half(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert [compilations(3), compilations(3)] == [1, 1]
    assert not [path for path in folder.rglob("*") if path.is_file() and path.stat().st_size]


def test_a_change_in_a_file_that_a_kernel_may_call_into_is_noticed(folder, monkeypatch):
    assert [compilations(3), compilations(3)] == [1, 0]
    assert "lane_type" not in Path(fft.__file__).read_text()  # This file reaches it only through two others.
    monkeypatch.setattr(disk_cache, "source_digest", disk_cache.source_digest.__wrapped__)
    read = Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda path, code: read(path, code) + "#" * (path.name == "lane_type.py"))
    assert [compilations(3), compilations(3)] == [1, 0]


def test_one_of_several_processes_compiles_and_one_says_so(folder, monkeypatch):
    monkeypatch.delenv(TOKEN)
    script = (
        "import numpy, sys; from opdemult.kernels.vectors import sum_of_squares as f; print(flush=True); input(); "
        "f(numpy.ones(3)); print(sum(f.stats.cache_misses.values()))"
    )
    with compile_notice():
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
        runs = [subprocess.Popen([sys.executable, "-c", script], env=env, text=True, **pipes) for _ in range(2)]
        for run in runs:
            run.stdout.readline()
        for run in runs:
            print(file=run.stdin, flush=True)
        assert sorted(run.communicate() for run in runs) == [("0\n", ""), ("1\n", NOTICE + "\n")]
    assert TOKEN not in os.environ


@pytest.mark.parametrize("flags, count", [([], 1), (["-q"], 0)])
def test_a_command_says_once_that_it_compiles_unless_it_is_quiet(folder, monkeypatch, capsys, flags, count):
    from opdemult.cli import main, methods

    monkeypatch.delenv(TOKEN)
    monkeypatch.setattr(methods, "run", lambda _: [compilations(value) for value in (3, 3j)])
    for expected in count, 0:
        assert main(["fx", "in.su", "out.su", *flags]) == 0
        assert capsys.readouterr().err.count(NOTICE) == expected
