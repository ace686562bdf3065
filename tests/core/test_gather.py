import pickle

import numpy as np
import pytest

import opdemult as od

DATA = np.array([[0, 0, 1, 0, 2], [0, 0, 0, 0, 0], [3, 0, 0, 4, 0]], "float32")


def gather(**changes):
    return od.Gather(**{"data": DATA, "dt": 0.004, "offset": [10, 20, 30], "headers": {"cdp": 7}} | changes)


def test_dead_traces_and_leading_zeros_are_not_live():
    assert gather().live.astype(int).tolist() == [[0, 0, 1, 1, 1], [0] * 5, [1] * 5]


def test_new_data_keep_the_mask_and_the_headers():
    other = gather().with_data(np.ones((3, 5)))
    assert np.array_equal(other.live, gather().live)
    assert other.headers["cdp"].tolist() == [7, 7, 7]


def test_a_gather_is_frozen_but_the_callers_array_is_not():
    array = DATA.copy()
    frozen = gather(data=array)
    with pytest.raises(AttributeError):
        frozen.dt = 1
    with pytest.raises(ValueError, match="read-only"):
        frozen.data[0] = 1
    assert array.flags.writeable


@pytest.mark.parametrize("given, kept", [("i2", "f4"), ("f2", "f4"), (">f4", "f4"), ("f8", "f8")])
def test_precision(given, kept):
    assert gather(data=DATA.astype(given)).dtype == kept


def test_selection_keeps_traces_with_their_headers():
    picked = gather(headers={"tracl": [1, 2, 3]}, t0=0.5).select([2, 0])
    assert (picked.offset.tolist(), picked.headers["tracl"].tolist(), picked.time[1]) == ([30, 10], [3, 1], 0.504)
    assert np.array_equal(picked.data, DATA[[2, 0]])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"dt": 4}, "milliseconds"),
        ({"dt": 4000}, "microseconds"),
        ({"dt": 0}, "positive"),
        ({"data": DATA * np.nan}, "NaN"),
        ({"data": DATA.T}, "transpose"),
        ({"data": DATA[0]}, "n_traces, n_samples"),
        ({"data": DATA + 1j}, "real"),
        ({"headers": {"cdp": [1, 2]}}, "one value a trace"),
        ({"live": np.ones((2, 2))}, "live"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gather(**changes)


def test_separation_sums_to_the_input_and_spares_unrecorded_samples():
    result = od.Separation.from_noise(gather(), np.ones((3, 5)))
    assert np.array_equal(result.signal.data + result.noise.data, DATA)
    assert np.array_equal(result.noise.data, gather().live)


@pytest.mark.parametrize("start_time", [[0.1, 0.2], lambda g: g.offset / 1000])
def test_nothing_is_subtracted_above_the_start_time(start_time):
    ones = od.Gather(np.ones((2, 100)), dt=0.004, offset=[100, 200])
    noise = od.Separation.from_noise(ones, ones.data, start_time=start_time).noise.data
    for trace, first in zip(noise, (25, 50)):
        assert not trace[: first + 1].any()
        assert np.allclose(trace[first + 5 :], 1)


def test_a_lazy_model_is_computed_once_and_pickles():
    calls = []
    result = od.Separation.from_noise(gather(), DATA, model=lambda: calls.append(1) or np.arange(3))
    assert not calls
    assert result.model is result.model
    assert pickle.loads(pickle.dumps(result)).model.tolist() == [0, 1, 2]
    assert len(calls) == 1


def test_new_data_take_a_mask_of_traces_as_the_constructor_does():
    square = od.Gather(np.ones((3, 3)), dt=0.004)
    assert square.with_data(square.data, live=[True, False, True]).live.all(axis=1).tolist() == [True, False, True]
