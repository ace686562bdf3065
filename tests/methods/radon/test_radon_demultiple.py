import cProfile
from collections import Counter
from functools import partial

import numpy as np
import pylops
import pytest

import opdemult as od
from opdemult.core import threads
from opdemult.methods.radon.coarse_time import CoarseTime
from opdemult.synthetic import Event, event_gather, multiple_gather
from tests.helpers import ricker, snr

GATHER, PRIMARIES = multiple_gather(n_traces=40, n_samples=400, seed=3)
AXES = dict(n_samples=400, dt=0.004)
MOVEOUT = np.linspace(-0.1, 0.5, 101)
RADON = od.operators.ParabolicRadon(GATHER.offset, MOVEOUT, reference_offset=3000, **AXES)
METHODS = ["sparse", "sparse-frequency", "least-squares", "lambda-f"]
demultiple = partial(od.radon_demultiple, moveout=(-0.1, 0.5), reference_offset=3000, cut=0.03)


@pytest.mark.parametrize("method, floor", list(zip(METHODS, [33, 25, 12, 10])))
def test_primaries_are_recovered(method, floor):
    result = demultiple(GATHER, method=method)
    assert snr(PRIMARIES.data, result.signal.data) > floor
    panel = result.panel
    assert np.array_equal(panel.time, GATHER.time)
    assert np.array_equal(panel.noise_mask[[0, -1], 0], [0, 1])
    assert panel.curves[[0, -1]] == pytest.approx([-0.1, 0.5])


def test_random_noise_stays_in_the_signal_unless_the_signal_is_modelled():
    noisy, _ = multiple_gather(n_traces=40, n_samples=400, seed=3, noise=0.3)
    assert snr(PRIMARIES.data, demultiple(noisy).signal.data - (noisy.data - GATHER.data)) > 20
    modelled = od.radon_separate(noisy, od.operators.AVORadon(RADON), noise_mask=MOVEOUT > 0.03, subtract=False)
    assert snr(PRIMARIES.data, modelled.signal.data) > 20


def test_weak_late_multiples_go_as_well_as_strong_early_ones():
    def pair(time, size):
        return Event(time, amplitude=size), Event(time - 0.05, moveout=0.15, amplitude=size)

    events, axes = [*pair(0.4, 1), *pair(2.4, 0.003)], dict(n_samples=700, dt=0.004)
    signal = demultiple(event_gather(events, GATHER.offset, **axes)).signal.data
    assert snr(event_gather(events[::2], GATHER.offset, **axes).data[:, 500:], signal[:, 500:]) > 25


def test_crowded_multiples_are_not_mistaken_for_noise():
    rng = np.random.default_rng(0)

    def crowd(count, low, high):
        events = [Event(t, moveout=rng.uniform(low, high), amplitude=rng.normal()) for t in rng.uniform(0, 1.5, count)]
        return event_gather(events, GATHER.offset, **AXES).data

    primaries = crowd(100, 0, 0)
    gather = GATHER.with_data(primaries + crowd(600, 0.08, 0.45))
    result = demultiple(gather)
    assert snr(primaries, result.signal.data) > 20
    # They are fitted with fewer curves and iterations than isolated events, on the gather's own time axis.
    isolated = demultiple(GATHER)
    assert len(result.panel.curves) < 0.6 * len(isolated.panel.curves) and result.model.shape[-1] == 400
    assert result.solution.iterations < 0.6 * isolated.solution.iterations


@pytest.mark.parametrize("noise", [0, 0.3, 3])
def test_random_noise_does_not_pass_for_crowding(noise):
    gather, _ = multiple_gather(n_traces=40, n_samples=400, seed=3, noise=noise)
    assert od.processing.RadonPrior().measured(gather).crowding == 0


@pytest.mark.parametrize("band", [None, (4, 70)])
def test_finely_sampled_data_are_solved_on_a_coarser_axis_as_well(band):
    events = [Event(0.3), Event(0.25, moveout=0.2), Event(0.5, moveout=0.1), Event(0.6, amplitude=-1)]
    gather, primaries = (event_gather(e, GATHER.offset[::2], n_samples=900, dt=0.001) for e in (events, events[::3]))
    live = np.arange(900) > np.arange(20)[:, None] * 10
    result = demultiple(gather.with_data(gather.data, live=live), band=band, moveout=(-0.1, 0.3))
    assert snr(primaries.data * live, result.signal.data * live) > (22 if band else 33)
    again = demultiple(gather, moveout=result.panel.curves, band=band, initial=result.model, passes=3)
    assert snr(primaries.data, again.signal.data) > 20


def test_dead_traces_and_mutes_are_left_out_and_left_alone():
    live = np.ones(GATHER.shape, bool)
    live[[4, 17, 18]] = live[25:, :120] = False
    signal = demultiple(GATHER.with_data(GATHER.data * live, live=live)).signal.data
    assert not signal[~live].any()
    assert snr(PRIMARIES.data * live, signal) > 28


def test_a_gather_before_moveout_keeps_its_stretched_sea_floor():
    velocity, offset = od.Velocity([0, 0.8, 3], [1500, 1500, 2700]), np.linspace(50, 2000, 60)
    axes = dict(n_samples=600, dt=0.004, t0=0.4)
    primaries = event_gather([Event(t, velocity=float(velocity(t))) for t in (0.8, 1.3, 1.65, 2.2)], offset, **axes)
    multiples = event_gather([Event(t, velocity=1500, amplitude=-0.7) for t in (1.6, 2.1)], offset, **axes)
    gather = primaries.with_data(primaries.data + multiples.data)
    result = demultiple(gather, velocity=velocity, reference_offset=2000)
    assert snr(primaries.data, result.signal.data) > 25


@pytest.mark.parametrize("method", METHODS)
def test_the_cut_may_vary_with_time(method):
    early, late = (event_gather([Event(time, moveout=0.15)], GATHER.offset, **AXES) for time in (0.3, 1.1))
    result = demultiple(
        early.with_data(early.data + late.data), cut=lambda t: np.where(t < 0.75, 0.35, -0.03), method=method
    )
    assert snr(early.data, result.signal.data) > 8


def test_start_time_and_taper():
    assert not demultiple(GATHER, method="least-squares", start_time=1.0).noise.data[:, :250].any()
    on_the_cut = event_gather([Event(0.8, moveout=0.15)], GATHER.offset, **AXES)
    assert snr(0.25 * on_the_cut.data, demultiple(on_the_cut, cut=0.1, taper=0.2).signal.data) > 25


@pytest.mark.parametrize(
    "solver",
    [partial(od.solvers.least_squares, iterations=40), lambda op, data: pylops.cgls(op, data.ravel(), niter=40)],
)
@pytest.mark.parametrize("keyword", ["solver", "method"])
def test_any_solver_drops_in(solver, keyword):
    result = demultiple(GATHER, **{keyword: solver})
    assert snr(PRIMARIES.data, result.signal.data) > 11 and not result.solution.converged


def test_the_l1_norm_resists_a_burst():
    burst = np.zeros(GATHER.shape, "f4")
    burst[12, 180:230] = 5 * np.sin(np.arange(50))
    unedited = od.processing.edit_traces(GATHER + burst, keep=True).data
    robust, plain = (snr(PRIMARIES.data, demultiple(unedited, norm=norm).signal.data - burst) for norm in ("l1", "l2"))
    assert robust > 20 > plain


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_and_a_wild_offset_are_reported_and_spoil_nothing(method):
    data, offset = GATHER.data.copy(), GATHER.offset.copy()
    data[12, 200], offset[30] = 1e6, 99999
    with pytest.warns(od.QualityWarning, match="trace 12"), pytest.warns(od.QualityWarning, match="99999"):
        result = demultiple(od.Gather(data, dt=0.004, offset=offset, live=True), method=method)
    others = ~np.isin(np.arange(40), [12, 30])
    assert snr(demultiple(GATHER, method=method).noise.data[others], result.noise.data[others]) > 18
    assert not result.noise.data[30].any() and result.signal.data[12, 200] == 1e6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"start_time": 0.6}, {"velocity": 9000, "cut": 0.1}], ids=["corrected", "raw"])
def test_the_noise_operator_makes_the_noise(method, options):
    result = demultiple(GATHER[::2], method=method, **options)
    assert snr(result.noise.data, (result.noise_operator @ result.model).real) > 80
    od.testing.check_operator(result.noise_operator) if method != "lambda-f" else check_adjoint(result.noise_operator)


def check_adjoint(op):
    rng = np.random.default_rng(0)
    model, data = (rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0] for shape in (op.dims, op.dimsd))
    assert np.vdot(data, op @ model).real == pytest.approx(np.vdot(op.H @ data, model).real, rel=1e-3)


@pytest.mark.parametrize("method, floor", [("sparse", 33), ("sparse-frequency", 25), ("least-squares", 12)])
def test_a_product_with_a_pylops_operator_loses_nothing(method, floor):
    gain = np.linspace(0.7, 1.4, 40, dtype="f4")[:, None] * np.ones(400, "f4")
    op = 3 * (pylops.Diagonal(gain) @ (od.operators.AVORadon(RADON) if method == "sparse" else RADON))
    result = od.radon_separate(GATHER.with_data(gain * GATHER.data), op, noise_mask=MOVEOUT > 0.03, method=method)
    assert snr(gain * PRIMARIES.data, result.signal.data) > floor
    assert np.array_equal(result.panel.curves, MOVEOUT) and result.model.dtype == "f4"
    assert result.solution.reason == ("direct" if method == "least-squares" else "iterations")


def test_the_prior_serves_the_solver_directly_and_can_be_replaced():
    result = od.radon_separate(GATHER, RADON, noise_mask=MOVEOUT > 0.03)
    assert snr(result.model, od.solvers.sparse(RADON, GATHER, prior=od.processing.RadonPrior()).model) > 60
    nowhere_above = od.solvers.Prior(preconditioner=(MOVEOUT < 0.02)[:, None], schedule=od.solvers.Schedule(passes=1))
    assert not od.radon_separate(GATHER, RADON, noise_mask=MOVEOUT > 0.03, prior=nowhere_above).noise.data.any()


def test_aliased_curves_are_reported():
    with pytest.warns(od.QualityWarning, match="aliased"):
        demultiple(GATHER, moveout=MOVEOUT[::10], method="least-squares")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cut": 0.6}, "outside the moveout range"),
        ({"cut": 30}, "seconds"),
        ({"moveout": (-100, 500)}, "milliseconds"),
        ({"moveout": (0.5, -0.1)}, "increase"),
        ({"reference_offset": 3}, "check its unit"),
        ({"method": "fast"}, "lambda-f"),
        ({"taper": 30}, "seconds"),
        ({"velocity": 1.5}, "km/s"),
        ({"gather": od.Gather(GATHER.data, dt=0.004)}, "needs offsets"),
        ({"gather": od.Gather(GATHER.data, dt=0.004, offset=np.zeros(40))}, "every offset is 0"),
        ({"gather": GATHER.select([0, 1])}, "at least 3"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        demultiple(**{"gather": GATHER} | options)


@pytest.mark.parametrize(
    "gather, mask, message",
    [
        (GATHER, np.ones(7), "noise_mask"),
        (GATHER, 2 * np.ones(101), "between 0 and 1"),
        (GATHER.select(slice(None, None, -1)), 1, "other offsets"),
        (od.Gather(GATHER.data, dt=0.002, offset=GATHER.offset), 1, "dt"),
        (GATHER.select(slice(10)), 1, "shape"),
    ],
)
def test_the_operator_and_the_mask_must_fit(gather, mask, message):
    with pytest.raises(ValueError, match=message):
        od.radon_separate(gather, RADON, noise_mask=mask)


def test_swell_noise_is_kept_out_of_the_fit():
    rng = np.random.default_rng(0)
    swell = (
        4 * GATHER.data.std() * np.sin(2 * np.pi * (rng.uniform(1.5, 3, (40, 1)) * GATHER.time + rng.random((40, 1))))
    )
    for band in None, (5, 80):
        with pytest.warns(od.QualityWarning, match="swell"):
            assert snr(PRIMARIES.data, demultiple(GATHER + swell.astype("f4"), band=band).signal.data - swell) > 15


@pytest.mark.filterwarnings("ignore:bad traces")
@pytest.mark.parametrize("options", [{}, {"statics": False}, {"cut": 0.05, "method": "lambda-f"}])
def test_a_replay_is_edited_as_the_first_run_was(options):
    gather, _, velocity = od.synthetic.crowded_gather(100 + 25.0 * np.arange(32), water_depth=150, n_samples=330)
    flat = od.processing.nmo_correct(gather, velocity=velocity)[:, 110:]  # Only a search takes its stretch for swell.
    result = od.radon_demultiple(flat, corrected=True, **options)
    assert snr(result.noise.data, od.radon_demultiple(flat, **result.settings).noise.data) > 60


@pytest.mark.parametrize("default", [False, True])
def test_multiples_go_that_start_above_the_record(default):
    events = [Event(0.2 * n, moveout=(0.4 - 0.02 * n) * (n % 2), amplitude=(-1) ** (n // 2)) for n in range(1, 8)]
    whole, primaries = (event_gather(each, GATHER.offset, **AXES) for each in (events, events[1::2]))
    gather = whole[:, 155:]
    result = od.radon_demultiple(gather, corrected=True) if default else demultiple(gather)
    assert snr(primaries.data[:, 155:], result.signal.data) > 20
    assert np.array_equal(result.panel.time, gather.time)
    assert snr(result.noise.data, result.noise_operator @ result.model) > 80
    assert snr(result.noise.data, od.radon_demultiple(gather, **result.settings).noise.data) > 60
    assert result.recut(lambda t: 0.45 + 0 * t).noise.data.std() < 0.1 * result.noise.data.std()


@pytest.mark.parametrize("method, floor", list(zip(METHODS[1:], [30, 30, 35])))
def test_a_fit_that_smears_spares_a_gather_without_multiples(method, floor):
    _, primaries, velocity = od.synthetic.crowded_gather(water_depth=300, n_samples=350)
    assert snr(primaries, od.radon_demultiple(primaries, velocity=velocity, method=method).signal) > floor


@pytest.mark.parametrize("options", [*({"method": method} for method in METHODS), {"velocity": 6000}])
def test_a_burst_that_is_marked_as_not_live_has_no_effect(options):
    live = np.ones(GATHER.shape, bool)
    live[20, 200:210] = False
    blank, burst = (GATHER.with_data(np.where(live, GATHER.data, value), live=live) for value in (0, 1000))
    assert snr(demultiple(blank, **options).noise.data, demultiple(burst, **options).noise.data) > 60


@pytest.mark.parametrize(
    "gather, method, message",
    [
        (GATHER.with_offset(GATHER.offset / 1000), "least-squares", "check the units"),
        (GATHER[:3], "sparse", "left as it is$"),
        (PRIMARIES[::8] + 0.3 * (GATHER - PRIMARIES)[::8], "least-squares", "with 5 traces"),
    ],
)
def test_too_little_moveout_or_fold_does_no_harm(gather, method, message):
    with pytest.warns(od.QualityWarning, match=message):
        result = demultiple(gather, method=method)
    assert np.array_equal(result.signal.data, gather.data) and not (result.noise_operator @ result.model).any()


def test_low_fold_is_used_where_it_helps():
    assert snr(PRIMARIES.data[::4], demultiple(GATHER[::4], method="least-squares").signal.data) > 5


def test_sparse_frequency_solves_in_time_what_it_cannot_by_frequency():
    uneven = MOVEOUT + 1e-3 * np.sin(99 * MOVEOUT)
    assert snr(PRIMARIES.data, demultiple(GATHER, moveout=uneven, method="sparse-frequency").signal.data) > 17


@pytest.mark.parametrize("method", METHODS)
def test_a_panel_that_would_not_fit_in_memory_is_refused(method, monkeypatch):
    monkeypatch.setenv("OPDEMULT_MEMORY", "1M")
    with pytest.raises(ValueError, match=r"Radon panel .* fewer curves"):
        demultiple(GATHER, method=method)


def test_a_strong_early_event_does_not_ring_over_the_record():
    time = CoarseTime(GATHER, 60)
    trace = time.up(np.eye(1, time.n_samples, 10, "f4"))[0]
    assert trace.max() > 0.8 and abs(trace[150:300]).max() < 3e-4


def test_sparse_frequency_keeps_up_with_least_squares_on_a_crowded_gather_and_needs_no_damping():
    gather, primaries, velocity = od.synthetic.crowded_gather(water_depth=200, n_samples=350)
    run = partial(od.radon_demultiple, gather, velocity=velocity, moveout=(-0.1, 0.6), cut=0.05)
    plain, sparse = (snr(primaries.data[:, 150:], run(method=m).signal.data[:, 150:]) for m in METHODS[2:0:-1])
    assert sparse > plain - 0.5
    assert np.isfinite(demultiple(GATHER, method="sparse-frequency", noise_factor=1e-4).signal.data).all()


@pytest.mark.parametrize("method", METHODS[:3])
def test_threads_give_the_answer_of_one(method, monkeypatch):
    run = partial(demultiple, GATHER[::2], method=method, **({"passes": 3} if method == "sparse" else {}))
    with threads.limit_threads(1):
        alone = run()
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1e5)
    with threads.limit_threads(3):
        assert snr(alone.noise.data, run().noise.data) > 50


@pytest.mark.parametrize("options", [{"method": method} for method in METHODS] + [{"velocity": 6000, "band": (3, 70)}])
def test_a_call_measures_the_spectrum_and_edits_the_gather_once(options):
    with cProfile.Profile() as profile:
        od.radon_demultiple(GATHER[::2], **options)
    calls = Counter({getattr(entry.code, "co_qualname", ""): entry.callcount for entry in profile.getstats()})
    assert calls["Spectrum.of"] == calls["edited"] == calls["ResidualMoveout.reach"] == 1


def test_the_callers_curves_take_the_place_of_parabolas():
    shape = np.abs(GATHER.offset / 3000) ** 0.7
    primaries, multiple = (ricker(GATHER.time - 0.5 - q * shape[:, None]).astype("f4") for q in (0, 0.3))
    gather, bent = (
        GATHER.with_data(primaries + multiple),
        od.operators.DelayRadon(GATHER.offset, MOVEOUT, np.outer(shape, MOVEOUT), **AXES),
    )
    result = od.radon_demultiple(gather, operator=2 * bent)
    assert snr(primaries, result.signal.data) > 35 > 20 > snr(primaries, demultiple(gather).signal.data)
    assert snr(result.noise.data, od.radon_demultiple(gather, operator=2 * bent, **result.settings).noise.data) > 80
    with pytest.raises(ValueError, match="leave out moveout"):
        demultiple(gather, operator=bent)
    with pytest.raises(ValueError, match="curves reaches 3000"):
        od.radon_demultiple(gather, operator=od.operators.HyperbolicRadon(GATHER.offset, [1500, 3000], **AXES))


def test_sparse_frequency_takes_its_numbers_from_a_prior():
    prior = od.solvers.Prior(schedule=od.solvers.Schedule(passes=2))
    assert demultiple(GATHER, method="sparse-frequency", prior=prior).solution.iterations == 2


def test_lambda_f_spares_the_flat_events_of_five_traces():
    gather = PRIMARIES[::8] + 0.3 * (GATHER - PRIMARIES)[::8]
    assert snr(PRIMARIES[::8], demultiple(gather, method="lambda-f").signal) >= snr(PRIMARIES[::8], gather)


def test_lambda_f_does_not_ring_with_noise_or_at_a_mute():
    live = PRIMARIES.time > np.abs(PRIMARIES.offset[:, None]) / 2500
    noise = 0.2 * PRIMARIES.data.std() * np.random.default_rng(0).standard_normal(PRIMARIES.shape)
    gather = PRIMARIES.with_data((PRIMARIES.data + noise) * live, live=live)
    removed = od.radon_demultiple(gather, moveout=(-0.1, 0.5), cut=0.05, method="lambda-f").noise.data
    assert removed.std(axis=1).max() < 1.2 * noise.std()
