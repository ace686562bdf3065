"""What every method that subtracts a prediction has in common."""

from functools import partial

import numpy as np
import pytest

import opdemult as od
from tests.helpers import snr
from tests.methods.subtraction.crossing import as_line, crossing_case, mistimed

GATHER, PREDICTION, PRIMARIES, _ = crossing_case(n_traces=31, n_samples=201)


@pytest.fixture(params=["adaptive", "wiener", "subtraction", "curvelet"])
def separate(request):
    if request.param == "curvelet":
        pytest.importorskip("curvelets")
        return partial(od.curvelet_separate, passes=1, iterations=4, wedges=3)
    if request.param == "adaptive":
        return od.adaptive_subtract
    return partial(od.pattern_separate, method=request.param, passes=2, iterations=15)


@pytest.mark.parametrize(("scale", "other"), [(1e12, -1e-12), (1e-12, 1e12)])
def test_scale_sign_and_trace_order_do_not_matter(separate, scale, other):
    order = np.random.default_rng(0).permutation(31)
    gather = GATHER.with_data(scale * GATHER.data).select(order)
    result = separate(gather, gather.with_data(other * PREDICTION.data[order]))
    assert result.signal.dtype == np.float32
    # The subtraction scheme's divisions amplify rounding some ten thousand times, so the next test holds it closer.
    divides = getattr(separate, "keywords", {}).get("method") == "subtraction"
    assert snr(separate(GATHER, PREDICTION).signal.data[order], result.signal.data / scale) > (35 if divides else 80)


def test_in_double_precision_the_subtraction_scheme_is_as_steady():
    order = np.random.default_rng(0).permutation(31)
    gather, prediction = (item.with_data(item.data.astype(float)) for item in (GATHER, PREDICTION))
    separate = partial(od.pattern_separate, passes=2, iterations=15)
    result = separate(1e12 * gather[order], -1e-12 * prediction[order])
    assert snr(separate(gather, prediction).signal.data[order], result.signal.data / 1e12) > 150


def test_a_section_whose_offsets_jump_about_keeps_its_order():
    jitter = 100 + 12.5 * np.random.default_rng(0).integers(3, size=31)
    results = [
        od.adaptive_subtract(
            *(od.Gather(item.data, dt=0.004, offset=offset) for item in (GATHER, PREDICTION)), window=(8, 0.2)
        )
        for offset in (jitter, None)
    ]
    np.testing.assert_array_equal(*(result.signal.data for result in results))


def test_zeros_change_nothing(separate):
    zeros = od.Gather(0 * GATHER.data, dt=0.004)
    with pytest.warns(od.QualityWarning, match="not significant"):
        np.testing.assert_array_equal(separate(GATHER, zeros).signal.data, GATHER.data)
    assert not separate(zeros, PREDICTION).signal.data.any()


def test_a_prediction_that_explains_nothing_gets_one_warning_and_changes_nothing(separate):
    unrelated = GATHER.with_data(np.random.default_rng(0).standard_normal(GATHER.shape))
    with pytest.warns(od.QualityWarning, match="not significant") as caught:
        assert not separate(GATHER, unrelated).noise.data.any()
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:the prediction explains no more")
def test_a_mistimed_prediction_can_be_aligned(separate):
    late, _ = mistimed(PREDICTION)
    plain, aligned = (od.qc.snr(PRIMARIES, separate(GATHER, late, align=flag)) for flag in (False, True))
    assert aligned > max(plain + 3, 7)


@pytest.mark.parametrize("where", ["data", "prediction"])
def test_a_spike_changes_nothing_else(separate, where):
    spike = np.zeros(GATHER.shape, "float32")
    spike[15, 120] = 1e4
    with pytest.warns(od.QualityWarning, match="spike"):
        result = separate(GATHER + spike * (where == "data"), PREDICTION + spike * (where != "data"))
    assert snr(PRIMARIES, result.signal.data * (spike == 0)) > od.qc.snr(PRIMARIES, separate(GATHER, PREDICTION)) - 2


def test_the_noise_operator_makes_the_noise(separate):
    result = separate(GATHER, PREDICTION, start_time=0.3)
    assert snr(result.noise.data, result.noise_operator @ result.model) > 100


def test_dead_traces_mutes_and_the_start_time_are_left_alone(separate):
    live = GATHER.live & (GATHER.time > GATHER.offset[:, None] / 2500)
    live[[7, 19]] = False
    result = separate(GATHER.with_data(GATHER.data * live, live=live), PREDICTION, start_time=0.3)
    assert not result.noise.data[~live | (GATHER.time <= 0.3)].any()
    assert snr(PRIMARIES * live, result.signal.data) > snr(PRIMARIES * live, GATHER.data * live) + 6


def test_a_line_with_a_dead_shot(separate):
    line = as_line(GATHER, GATHER.with_data(0 * GATHER.data))
    result = separate(line, line.with_data([PREDICTION.data] * 2))
    assert not result.signal.data[1].any()
    assert snr(separate(GATHER, PREDICTION).signal.data, result.signal.data[0]) > 40


@pytest.mark.filterwarnings("ignore::opdemult.QualityWarning")
@pytest.mark.parametrize("shape", [(1, 50), (2, 1), (4, 2), (5, 9)])
def test_tiny_gathers_give_a_result_or_too_few_traces(separate, shape):
    gather, prediction = (od.Gather(x, dt=0.004) for x in np.random.default_rng(0).standard_normal((2, *shape)))
    try:
        result = separate(gather, prediction)
    except od.TooFewTraces:
        assert shape[0] < 4
    else:
        np.testing.assert_allclose(result.signal.data + result.noise.data, gather.data)


@pytest.mark.parametrize(
    ("prediction", "error", "message"),
    [
        (PREDICTION.select(slice(5)), ValueError, "shape"),
        (od.Gather(PREDICTION.data, dt=0.002), ValueError, "sampled"),
        (PREDICTION.select(slice(None, None, -1)), ValueError, "another order"),
        (PREDICTION.data, TypeError, "Gather"),
        ([], ValueError, "empty"),
    ],
)
def test_a_wrong_prediction_is_refused(separate, prediction, error, message):
    with pytest.raises(error, match=message):
        separate(GATHER, prediction)
