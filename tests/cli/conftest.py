import io
import shlex
import sys

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from tests.helpers import ricker


@pytest.fixture
def cli(tmp_path, monkeypatch, capsysbinary):
    """Run a command in an empty folder. It returns standard output and error, and checks the exit status."""

    def run(command, *, status=0, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        found = main(shlex.split(command))
        output, errors = capsysbinary.readouterr()
        assert found == status, errors.decode()
        return output, errors.decode()

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def cmps(tmp_path):
    """Three gathers in in.su, each with a primary at 0.3 s and 2000 m/s over a multiple at 0.5 s and 1500 m/s."""
    offset, time = np.tile(50.0 + 25 * np.arange(24), 3), 0.004 * np.arange(200)
    data = sum(ricker(time - np.hypot(t0, offset / speed)[:, None]) for t0, speed in ((0.3, 2000), (0.5, 1500)))
    cdp = np.repeat([11, 12, 13], 24)
    od.io.write(
        tmp_path / "in.su", od.Gather(data * cdp[:, None], dt=0.004, offset=offset, headers={"cdp": cdp, "fldr": cdp})
    )
    return od.io.open_gathers(tmp_path / "in.su")
