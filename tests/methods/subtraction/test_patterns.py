import numpy as np
import pytest

import opdemult as od
from opdemult.core.pef import box_lags
from opdemult.methods.subtraction.pattern_schemes import subtraction_scheme, wiener_scheme
from opdemult.operators import HelixConvolution, HelixDeconvolution
from opdemult.solvers import Part, joint, least_squares
from tests.helpers import ricker, snr
from tests.methods.subtraction.crossing import as_line, crossing_case, crossing_line

RANDOM = np.random.default_rng(0)
CASE = crossing_case(n_samples=300)
TIME, TRACE = 0.004 * np.arange(120), np.arange(24)[:, None] - 12
FLAT, DIPPING = ricker(TIME - 0.24 + 0 * TRACE), ricker(TIME - 0.24 - 0.008 * TRACE)
CROSS = od.Gather(FLAT + DIPPING, dt=0.004, offset=20.0 * np.arange(24))


def random_pefs():
    lags = box_lags((2, 3))
    return [od.PEF(RANDOM.uniform(-0.3, 0.3, (2, 3, len(lags))), lags=lags, cell=(3, 4)) for _ in range(2)]


def test_the_minimum_norm_solution_is_the_wiener_like_one():
    data, size = RANDOM.standard_normal((6, 12)), RANDOM.uniform(0.5, 2, (6, 12))
    pefs = random_pefs()
    noise, signal = (HelixConvolution(pef, data.shape, dtype=float) for pef in pefs)
    wiener = least_squares(noise, noise @ data, weight=1 / size, regularizers=[0.7 * signal], tolerance=1e-12).model
    parts = [
        Part(HelixDeconvolution(pef, data.shape, dtype=float), preconditioner=w)
        for pef, w in zip(pefs, (size, 1 / 0.7))
    ]
    assert snr(wiener, joint(parts, data, tolerance=1e-12, iterations=500).components[1]) > 150


def test_the_schemes_agree_away_from_the_edges():
    data, pefs = RANDOM.standard_normal((40, 60)), tuple(od.PEF([a, 0.2], lags=[(1, 0), (0, 1)]) for a in (-0.4, 0.3))
    arguments = data, pefs, (RANDOM.uniform(0.5, 2, data.shape), np.ones(data.shape)), np.ones(data.shape, bool)
    first, second = (
        wiener_scheme(*arguments, least_squares, None)[0],
        subtraction_scheme(*arguments, least_squares)[0][0],
    )
    assert snr(first[15:, 15:], second[15:, 15:]) > 60


@pytest.mark.parametrize("method", ["wiener", "subtraction"])
def test_patterns_beat_matching_and_their_own_first_pass(method):
    matching = od.qc.snr(CASE.primaries, od.adaptive_subtract(CASE.gather, CASE.prediction))
    plain, refined = (
        od.qc.snr(CASE.primaries, od.pattern_separate(CASE.gather, CASE.prediction, method=method, **options))
        for options in ({"match": False, "passes": 1, "iterations": 100}, {})
    )
    assert plain > 7
    assert refined > max(plain + 6, matching + 1)


@pytest.mark.parametrize("method", ["wiener", "subtraction"])
def test_the_users_filters_need_no_prediction(method):
    pefs = {"noise_pef": od.PEF([-0.99], lags=[(1, 2)]), "signal_pef": od.PEF([-0.99], lags=[(1, 0)])}
    assert od.qc.snr(FLAT, od.pattern_separate(CROSS, method=method, balance=1, **pefs)) > 15
    assert od.qc.snr(FLAT, od.pattern_separate(CROSS, method=method, noise_pef=pefs["noise_pef"])) > 10


def test_three_dimensional_filters_separate_what_is_parallel_in_every_shot():
    multiples = np.array([ricker(TIME - 0.24 - 0.008 * (shot - 6) + 0 * TRACE[:8]) for shot in range(12)])
    primaries = np.broadcast_to(FLAT[:8], multiples.shape)
    line = od.ShotLine(primaries + multiples, dt=0.004, source_x=range(12), receiver_x=range(8))
    options = {"match": False, "method": "wiener", "passes": 1}
    flat, solid = (
        od.qc.snr(primaries, od.pattern_separate(line, line.with_data(multiples), shape=shape, **options))
        for shape in ((2, 7), (2, 1, 7))
    )
    assert solid > max(flat + 5, 10)


def test_a_shot_with_too_few_traces_keeps_the_matched_result():
    sparse = CROSS.with_data(CROSS.data * (TRACE % 2), live=TRACE % 2 == 1)
    with pytest.raises(od.TooFewTraces):
        od.pattern_separate(sparse, sparse.with_data(DIPPING))
    line = as_line(CROSS, sparse)
    signal = od.pattern_separate(line, line.with_data([DIPPING, DIPPING])).signal.data
    assert snr(np.array([FLAT, FLAT * (TRACE % 2)]), signal) > 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (30, 5)}, "larger than the data"),
        ({"shape": (2, 3, 5)}, "3-D for a line"),
        ({"cell": (4,)}, "2-D"),
        ({"method": "both"}, "method"),
        ({"noise_pef": random_pefs()[0]}, "cells"),
        ({"prediction": None}, "noise_pef"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        od.pattern_separate(CROSS, **{"prediction": CROSS.with_data(DIPPING), **options})


def test_filters_across_shots_gain_where_the_primaries_dip_across_them():
    line, prediction, primaries = crossing_line(n_shots=6, n_traces=20, n_samples=200)
    flat, solid = (od.pattern_separate(line, prediction, shape=shape, passes=2) for shape in (None, (2, 3, 9)))
    assert od.qc.snr(primaries, solid) > od.qc.snr(primaries, flat) + 2


def test_the_callers_solver_and_matcher_are_used():
    calls = []

    def solver(*problem, iterations, **options):
        calls.append(iterations)
        return least_squares(*problem, iterations=iterations, **options)

    def match(data, prediction):
        return od.Separation.from_noise(data, 0.8 * prediction.data)

    result = od.pattern_separate(CROSS, CROSS.with_data(DIPPING), passes=2, iterations=30, solver=solver, match=match)
    assert calls == [24, 30]
    assert od.qc.snr(FLAT, result) > snr(FLAT, FLAT + 0.2 * DIPPING) + 6


def test_filters_too_large_for_the_memory_are_refused(monkeypatch):
    monkeypatch.setenv("OPDEMULT_MEMORY", "200M")
    with pytest.raises(ValueError, match="smaller shape"):
        od.pattern_separate(CASE.gather, CASE.prediction, shape=(10, 101))
