import numpy as np
import pytest

import opdemult as od
from opdemult.methods.subtraction.alignment import AlignSettings, find_shifts
from tests.helpers import snr
from tests.methods.subtraction.crossing import as_line, crossing_case, mistimed

GATHER, PREDICTION, PRIMARIES, _ = crossing_case(n_traces=48, n_samples=400)
LATE, DRIFT = mistimed(PREDICTION)


def test_the_shift_is_found_among_primaries_to_a_fraction_of_a_period():
    multiples = GATHER.with_data(np.float32(GATHER.data - PRIMARIES))
    error = find_shifts(GATHER.data, mistimed(multiples)[0].data, 10, AlignSettings()) + DRIFT / GATHER.dt
    weight = multiples.data**2
    error -= np.average(error, weights=weight)  # The matching filter takes up a constant.
    assert np.average(error**2, weights=weight) ** 0.5 < 1 < 5 < (DRIFT / GATHER.dt).std()


@pytest.mark.filterwarnings("ignore:the matched prediction has only")
def test_alignment_rescues_a_mistimed_prediction():
    timely, plain = (od.qc.snr(PRIMARIES, od.adaptive_subtract(GATHER, item)) for item in (PREDICTION, LATE))
    result = od.adaptive_subtract(GATHER, LATE, align=True)
    assert od.qc.snr(PRIMARIES, result) > max(timely - 6, plain + 10)
    assert snr(result.noise.data, result.noise_operator @ result.model) > 100


def test_scale_order_and_dead_shots_do_not_matter():
    expected = od.adaptive_subtract(GATHER, LATE, align=True).signal.data
    order = np.random.default_rng(0).permutation(48)
    shuffled = od.adaptive_subtract((1e12 * GATHER).select(order), (-1e-12 * LATE).select(order), align=True)
    assert snr(expected[order], shuffled.signal.data / 1e12) > 40
    line = as_line(GATHER, 0 * GATHER)
    assert snr(expected, od.adaptive_subtract(line, line.with_data([LATE.data] * 2), align=True).signal.data[0]) > 30


def test_a_prediction_beyond_the_reach_is_not_warped_onto_primaries():
    late = PREDICTION.with_data(np.roll(PREDICTION.data, 60, axis=1))
    with pytest.warns(od.QualityWarning, match="not significant"):
        assert not od.adaptive_subtract(GATHER, late, align=AlignSettings(reach=1)).noise.data.any()


def test_in_shallow_water_multiples_do_not_move_onto_the_order_before():
    gather, primaries, _ = od.synthetic.crowded_gather(
        range(50, 1250, 25), water_depth=150, n_samples=300, band=(5, 25)
    )
    gather, primaries = (gather.time * item for item in (gather, primaries))
    drift = np.linspace(-0.06, 0.06, gather.n_traces)
    late = [np.interp(gather.time - delay, gather.time, row) for delay, row in zip(drift, (gather - primaries).data)]
    assert od.qc.snr(primaries, od.adaptive_subtract(gather, gather.with_data(late), align=True)) > 10
