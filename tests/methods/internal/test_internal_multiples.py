from functools import cache

import numpy as np
import pytest

import opdemult as od
from tests.helpers import ricker, snr

DT = 0.004
REFLECTIVITY, ARRIVAL = np.array([0.45, -0.4, 0.35, -0.45, 0.3]), np.array([30, 62, 105, 133, 180])
EARTH = {
    "thickness": (150, 170, 130),
    "velocity": (1500, 1800, 1600, 1900),
    "density": (1000, 2500, 1100, 2600),
    "n_samples": 130,
    "dt": 0.008,
    "peak": 13,
    "free_surface": False,
    "ghosts": "one",
}
X = 20.0 * np.arange(51)
MIDDLE = np.s_[20:31, 13:38, :120]


def spikes(amplitude):
    return np.bincount(ARRIVAL, amplitude, 300)


def shaped(trace):
    return np.convolve(trace, ricker(DT * np.arange(-20, 21)), "same")


def layered_trace():
    delay, response = np.exp(-2j * np.pi * np.fft.rfftfreq(1 << 14)), 0
    for gap, r in zip(np.diff(ARRIVAL, prepend=0)[::-1], REFLECTIVITY[::-1]):
        response = delay**gap * (r + response) / (1 + r * response)
    return np.fft.irfft(response)[:300]


RESPONSE = layered_trace()
PRIMARIES = shaped(spikes(REFLECTIVITY * np.cumprod(np.r_[1, 1 - REFLECTIVITY[:-1] ** 2])))


def eliminate(*, scale=1.0, first=0, **options):
    data, response = (
        od.Gather(np.r_[np.zeros(max(-first, 0)), trace[max(first, 0) :]][None], dt=DT, t0=first * DT)
        for trace in (shaped(RESPONSE), scale * RESPONSE)
    )
    return od.marchenko_demultiple(data, response=response, **{"half_width": 0.04, **options}).signal.data[0]


@cache
def line(towed):
    shots = 20.0 * np.arange(0, 110, 2) if towed else X
    positions = shots, shots[:, None] - 40 - X[:20] if towed else X
    return (
        od.synthetic.layered_line(*positions, **EARTH),
        od.synthetic.layered_line(*positions, spectrum=lambda f: 20 * 0.008 * np.exp(-((f / 36) ** 8)), **EARTH),
        od.synthetic.layered_line(*positions, internal_multiples=False, **EARTH).data,
    )


def attenuation(data, primaries, estimate, window=MIDDLE):
    return snr(primaries[window], estimate[window]) - snr(primaries[window], data.data[window])


def test_marchenko_leaves_the_primaries_of_a_trace():
    assert snr(PRIMARIES[:280], eliminate()[:280]) > 50


def test_compensation_gives_the_reflection_coefficients():
    assert snr(shaped(spikes(REFLECTIVITY))[:280], eliminate(compensate=True, half_width=0.048)[:280]) > 45


@pytest.mark.parametrize("first", [-7, 4, 15])
def test_the_time_origin_is_honoured(first):
    assert snr(eliminate()[20:], eliminate(first=first)[20 - first :]) > 60


def test_marchenko_takes_15_db_from_the_multiples_of_a_line_and_keeps_the_primaries():
    data, response, primaries = line(False)
    signal = od.marchenko_demultiple(data, response=response, half_width=0.064).signal.data
    assert attenuation(data, primaries, signal) > 15
    assert np.vdot(signal[MIDDLE], primaries[MIDDLE]) / np.sum(primaries[MIDDLE] ** 2) == pytest.approx(1, abs=0.02)


def test_compensation_on_a_line_restores_the_second_reflection():
    data, response, _ = line(False)
    signal = od.marchenko_demultiple(data, response=response, half_width=0.064, compensate=True).signal.data
    gain = np.abs(signal[25, 25, 42:56]).max() / np.abs(data.data[25, 25, 42:56]).max()
    assert gain == pytest.approx(1 / (1 - 0.5**2), rel=0.05)


def test_marchenko_on_a_streamer():
    data, response, primaries = line(True)
    signal = od.marchenko_demultiple(data, response=response, half_width=0.064).signal.data
    assert attenuation(data, primaries, signal, np.s_[15:45, :12, :120]) > 10


def test_the_scale_of_the_response_follows_the_receivers_and_not_the_grid():
    # The shots are twice as close as the receivers, and so are the nodes.
    data, response = (
        od.ShotLine(gain * item.data[:41, :41:2], dt=item.dt, source_x=X[:41], receiver_x=X[:41:2])
        for gain, item in zip((1, 2), line(False))
    )
    signal = od.marchenko_demultiple(data, response=response, half_width=0.064).signal.data
    assert attenuation(data, line(False)[2][:41, :41:2], signal, np.s_[16:25, 6:15, :120]) > 10


@pytest.mark.parametrize("scale", [1.3, 250])
def test_too_strong_a_response_is_refused(scale):
    with pytest.raises(ValueError, match="scale"):
        eliminate(scale=scale)


def test_a_response_that_would_add_multiples_is_refused_however_weak_the_earth():
    r = np.zeros(300)
    r[[30, 62]], r[62 + 32 * np.arange(1, 4)] = (0.2, -0.192), -0.192 * 0.04 ** np.arange(1, 4)
    data = od.Gather(shaped(r)[None], dt=DT)
    with pytest.raises(ValueError, match=r"multiples are 0\.2\d* times those predicted"):
        od.marchenko_demultiple(data, response=od.Gather(2 * r[None], dt=DT), half_width=0.04)


@pytest.mark.parametrize("scale", [0.7, DT])
def test_too_weak_a_response_is_reported(scale):
    with pytest.warns(od.QualityWarning, match="scale"):
        eliminate(scale=scale)


def test_a_half_width_in_milliseconds_is_refused():
    with pytest.raises(ValueError, match="half_width"):
        eliminate(half_width=40)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [0, 1e-12, 1e12])
def test_scale_and_dead_traces(scale):
    traces = np.array([shaped(RESPONSE), np.zeros(300)], "float32")
    data, response = od.Gather(scale * traces, dt=DT), od.Gather([RESPONSE, RESPONSE], dt=DT)
    signal = od.marchenko_demultiple(data, response=response, half_width=0.04).signal.data
    predicted = od.predict_internal_multiples(data, horizon=0.18).data
    assert signal.dtype == predicted.dtype == np.float32
    np.testing.assert_allclose(signal, scale * np.array([eliminate(), np.zeros(300)]), atol=1e-5 * scale)
    unscaled = od.predict_internal_multiples(data.with_data(traces), horizon=0.18).data
    np.testing.assert_allclose(predicted, scale * unscaled, atol=1e-5 * scale)


@pytest.mark.parametrize("first", [0, 12])
def test_jakubowicz_predicts_the_time_and_sign_of_each_multiple(first):
    trace = od.Gather(RESPONSE[None, first:], dt=DT, t0=first * DT)
    predicted = od.predict_internal_multiples(trace, horizon=0.18).data[0]
    # These turn down at the first interface, and up at the second and at the second or third.
    for sample in 62 + 62 - 30, 62 + 105 - 30:
        assert predicted[sample - first] / RESPONSE[sample] > 0.5
    assert np.abs(predicted[: 94 - first]).max() < 1e-9


@pytest.mark.parametrize(("towed", "window"), [(False, MIDDLE), (True, np.s_[15:45, :12, :120])])
def test_jakubowicz_on_a_line(towed, window):
    data, _, primaries = line(towed)
    predicted = od.predict_internal_multiples(data, horizon=0.29, ghosts="one")
    assert np.corrcoef(predicted.data[window].ravel(), (data.data - primaries)[window].ravel())[0, 1] > 0.6
    deeper = od.predict_internal_multiples(data, horizon=0.47, velocity=1650, ghosts="one")
    signal = od.adaptive_subtract(data, [predicted, deeper], window="global").signal.data
    assert attenuation(data, primaries, signal, window) > 6


def test_a_horizon_outside_the_record_is_refused():
    with pytest.raises(ValueError, match="outside the record"):
        od.predict_internal_multiples(od.Gather(RESPONSE[None], dt=DT), horizon=180)


def test_deghosted_data_are_predicted_with_their_own_obliquity():
    earth = EARTH | {"ghosts": False, "thickness": (150, 170), "velocity": (1500,) * 3, "density": (1000, 2500, 1100)}
    data, primaries = (od.synthetic.layered_line(X, X, internal_multiples=all_, **earth) for all_ in (True, False))
    multiples = (data - primaries).data[25, 10:41, 70:100]

    def change_with_offset(ghosts):
        predicted = od.predict_internal_multiples(data, horizon=0.31, ghosts=ghosts).data[25, 10:41, 70:100]
        return np.log(np.linalg.norm(predicted, axis=1) / np.linalg.norm(multiples, axis=1)).std()

    assert change_with_offset(False) < change_with_offset(True) / 2


def test_a_spike_changes_no_other_trace_of_a_line():
    data, response, _ = (item[:21, :21] for item in line(False))
    spiked = data.data.copy()
    spiked[10, 12, 5] = 1e4 * np.abs(spiked).max()
    for method in (
        lambda data: od.marchenko_demultiple(data, response=response, half_width=0.064).noise.data,
        lambda data: od.predict_internal_multiples(data, horizon=0.29).data,
    ):
        with pytest.warns(od.QualityWarning, match="spike"):
            assert snr(method(data), method(data.with_data(spiked))) > 40


def test_work_beyond_the_limits_is_refused(monkeypatch):
    data, response, _ = line(False)
    with pytest.raises(ValueError, match=r"51 surface positions .* 3.74e-05 hours"):
        od.marchenko_demultiple(data, response=response, half_width=0.064, max_hours=1e-5)
    monkeypatch.setenv("OPDEMULT_MEMORY", "5M")
    with pytest.raises(ValueError, match="MiB of memory"):
        od.marchenko_demultiple(data, response=response, half_width=0.064)
    with pytest.raises(ValueError, match="MiB of memory"):
        od.predict_internal_multiples(data, horizon=0.29)
    traces = od.Gather(data.data.reshape(-1, data.n_samples), dt=data.dt)
    monkeypatch.setenv("OPDEMULT_MEMORY", "2M")
    with pytest.raises(ValueError, match="MiB of memory"):
        od.marchenko_demultiple(traces, response=traces, half_width=0.064)
    with pytest.raises(ValueError, match="MiB of memory"):
        od.predict_internal_multiples(traces, horizon=0.29)
