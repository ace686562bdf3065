from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.cli import main
from opdemult.estimates.section import is_section
from tests.helpers import ricker, snr
from tests.streamer import streamer_line

DT, TIME = 0.0002, 0.0002 * np.arange(400)


@cache
def boomer():
    """A single-channel line over a rolling floor and two beds: its direct wave and primaries, and its multiples."""
    floor, frequency = 0.02 + 0.002 * np.sin(np.arange(40)[:, None] / 12), np.fft.rfftfreq(1600, DT)
    earth = sum(size * np.exp(-2j * np.pi * frequency * t) for size, t in ((0.4, floor), (0.1, 0.033), (-0.08, 0.052)))
    wavelet = np.fft.rfft(ricker(DT * np.arange(1600) - 0.0015, 700))
    data, primaries = (np.fft.irfft(wavelet * each)[:, :400] / (TIME + DT) for each in (earth / (1 + earth), earth))
    return primaries + 60 * ricker(TIME - 0.004, 700), data - primaries


@pytest.mark.parametrize("first", [0, 60])
def test_a_single_channel_line_loses_its_multiples(first):
    primaries, multiples = (each[:, first:] for each in boomer())
    result = od.demultiple(od.Gather(primaries + multiples, dt=DT, t0=first * DT))
    assert snr(multiples, result.noise.data) > 12


@pytest.mark.parametrize(("offset", "is_known"), [(-20.0, True), (-5.0, False)])
def test_a_loud_direct_wave_does_not_hide_the_multiples(offset, is_known):
    traces = streamer_line(30, offset=np.array([offset]), dip=2).data[:, 0]
    section = od.Gather(traces, dt=0.004, offset=np.full(30, offset) if is_known else None)
    multiples = traces * (section.time > 0.55)
    assert snr(multiples, od.demultiple(section).noise.data) > 20


def test_a_section_without_multiples_is_left_alone():
    with pytest.warns(od.QualityWarning, match="shows no surface multiples"):
        assert not od.demultiple(od.Gather(boomer()[0], dt=DT)).noise.data.any()


def test_a_shot_that_has_lost_its_offsets_is_no_section():
    with pytest.raises(ValueError, match="needs offsets"):
        od.demultiple(od.Gather(streamer_line(1).data[0], dt=0.004))


def test_a_shot_of_summed_traces_is_no_stack():
    shot = streamer_line(1)[0]
    assert not is_section(shot.with_headers(cdp=1 + np.arange(shot.n_traces), nhs=4))


TRACE = np.arange(40)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"fldr": 1 + TRACE, "tracf": 1},
        {"fldr": 1 + TRACE, "offset": 2 + (TRACE % 3 == 0)},
        {"cdp": 1 + TRACE, "nhs": 9},
        {"cdp": 1 + TRACE, "nhs": 9, "offset": 10 + 5 * (TRACE % 4)},
        {"cdp": 1 + TRACE, "nhs": np.minimum(1 + TRACE, 30), "offset": 10 + 2 * np.minimum(TRACE, 30)},
    ],
)
def test_the_command_takes_a_section_in_runs_of_traces(tmp_path, monkeypatch, headers):
    monkeypatch.chdir(tmp_path)
    od.io.write("in.sgy", od.Gather(sum(boomer()), dt=DT, headers=headers))
    assert main(["demultiple", "in.sgy", "out.sgy", "--noise", "noise.sgy", "--workers", "1"]) == 0
    assert snr(boomer()[1], od.io.read("noise.sgy").data) > 12
    assert [gather.n_traces for gather in od.io.open_gathers("in.sgy", by=15)] == [14, 13, 13]
