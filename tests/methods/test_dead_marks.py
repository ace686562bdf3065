"""A trace that a file marks as dead must not pass that mark on to results."""

import numpy as np
import pytest

import opdemult as od


@pytest.fixture
def through_a_file(tmp_path):
    def write_and_read(gather):
        od.io.write(tmp_path / "gather.su", gather)
        return od.io.read(tmp_path / "gather.su")

    return write_and_read


@pytest.fixture
def gather(through_a_file):
    data = od.synthetic.multiple_gather(n_traces=30, n_samples=200)[0]
    marks = {"trid": np.where(np.arange(30) == 0, 2, 1)}
    marked = through_a_file(od.Gather(data.data, dt=data.dt, offset=data.offset, headers=marks))
    assert not marked.live[0].any()
    return marked


def test_a_stack_is_live(gather, through_a_file):
    assert through_a_file(od.processing.stack(gather)).live.any()


def test_a_filled_trace_is_live(gather, through_a_file):
    assert through_a_file(od.radon_interpolate(gather, moveout=(-0.1, 0.5), passes=2)).live[0].any()
