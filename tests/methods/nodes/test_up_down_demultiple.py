import numpy as np
import pytest

import opdemult as od
from opdemult.core.components import on_the_floor
from tests.helpers import snr
from tests.nodes import WATER, node, score


def waves(made):
    return made.up, made.pressure - made.up


@pytest.mark.parametrize("point_source", [True, False])
def test_the_primaries_and_the_wavelet_are_found(point_source):
    made = node(point_source=point_source)
    result = od.up_down_demultiple(*waves(made), point_source=point_source)
    assert score(made.primaries, result) > 22
    wavelet = result.settings["wavelet"]
    assert snr(od.synthetic.ricker(wavelet.time, 11), wavelet.data[0]) > 22


def test_the_result_has_the_wavelet_that_is_given():
    other = node(peak=8)
    assert score(other.primaries, od.up_down_demultiple(*waves(node()), **WATER, wavelet=other.wavelet)) > 20


def test_without_the_source_s_depth_its_ghost_stays():
    made = node()
    up, down = (od.Gather(wave.data, dt=wave.dt, offset=wave.offset) for wave in waves(made))
    with pytest.warns(od.QualityWarning, match="ghost stays"):
        result = od.up_down_demultiple(up, down, **WATER)
    # Before the first multiple arrives, the upgoing wave is all primary.
    assert snr(up.data[30:43, :35], result.signal.data[30:43, :35]) > 20


def test_a_streamer_s_flow_refuses_a_node():
    with pytest.raises(ValueError, match="lie on the sea floor"):
        od.demultiple(node().pressure)


def test_a_tow_depth_in_the_header_of_the_water_depth_makes_no_node():
    shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(16), n_samples=100).with_headers(gelev=-8, gwdep=8)
    assert not on_the_floor(shot.headers, shot.offset)
    assert on_the_floor(node().pressure.headers, node().pressure.offset)


def test_records_that_lack_their_direct_wave_are_refused():
    up, down = waves(node())
    for rows, cause in (
        (np.abs(up.offset) > 200, "start 207 m off"),
        (np.r_[np.arange(0, 73, 5), 72], "are 125 m apart"),
    ):
        with pytest.raises(od.TooFewTraces, match=cause):
            od.up_down_demultiple(up[rows], down[rows], **WATER, source_depth=6)
    mute = up.time > np.hypot(up.offset, 160)[:, None] / 1480 + 0.12
    with pytest.raises(od.TooFewTraces, match="no direct arrival"):
        od.up_down_demultiple(up * mute, down * mute, **WATER, source_depth=6)
