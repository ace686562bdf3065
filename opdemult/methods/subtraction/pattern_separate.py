"""Pattern-based separation: signal and noise told apart by their prediction-error filters."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces
from opdemult.core.gather import Gather, require_traces
from opdemult.core.limits import require_memory
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.pef import PEF, box_lags, sizes
from opdemult.core.separation import Data, Separation
from opdemult.core.spectrum import Spectrum
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.traces import Traces
from opdemult.geometry.sea import WATER_VELOCITY
from opdemult.methods.chosen import chosen
from opdemult.methods.gatherwise import Estimate, by_gather
from opdemult.methods.subtraction.adaptive_subtract import matched_noise, wavelet_taps
from opdemult.methods.subtraction.alignment import AlignSettings
from opdemult.methods.subtraction.balancing import Balance, samples_needed
from opdemult.methods.subtraction.inputs import usable_inputs
from opdemult.methods.subtraction.matching import globally_matched, rms
from opdemult.methods.subtraction.pattern_schemes import Patterns, Solver
from opdemult.methods.subtraction.significance import warn_of_useless_prediction
from opdemult.solvers.foreign import as_solver
from opdemult.solvers.linear import least_squares

# The first match is stiff. Patterns can remove multiples that it leaves, but hardly restore primaries that it takes.
STIFFNESS = 0.4
SIGNAL_PREWHITENING = 0.008  # Of the noise's energy, so that the signal's filter does not learn what is left of it.
OVERSAMPLING = 1.25  # The Nyquist frequency of the solves, over the top of the data's band.
EARLY_SHARE = 0.8  # The share of the iterations that the passes before the subtraction scheme take.
# The most lags on each side of a filter whose shape is chosen here, which bounds the work on oversampled data.
LONGEST_LAG = 10
# The peak memory besides the filters' taps, in copies of the samples.
ARRAYS = 50


def pattern_separate(
    gather: Data,
    prediction: Data | Sequence[Data] | None = None,
    *,
    method: Literal["subtraction", "wiener"] = "subtraction",
    shape: Sequence[int] | None = None,
    cell: Sequence[int] | None = None,
    interval: float | None = None,
    balance: float = 0.7,
    envelope: float = 1.0,
    match: bool | Callable[..., Separation] = True,
    noise_pef: PEF | None = None,
    signal_pef: PEF | None = None,
    prewhitening: float = 3e-3,
    passes: int = 4,
    iterations: int = 40,
    align: bool | AlignSettings = False,
    start_time: StartTime = None,
    solver: Solver = least_squares,
) -> Separation[Data]:
    r"""Remove the events that have the local dips of a prediction, whatever their amplitude and phase.

    It forgives a poor prediction more than `adaptive_subtract` does, and spares primaries that multiples cross. But it
    cannot tell parallel events apart: where primaries run along the multiples, use `adaptive_subtract`.

    Parameters
    ----------
    gather : Gather or ShotLine
        The data. A line is separated shot by shot, unless the filters are 3-D.
    prediction : Gather or ShotLine, or a list of them, optional
        The predicted multiples, sampled like the data. Only a `noise_pef` can stand in for it.
    method : {"subtraction", "wiener"}, optional
        The scheme of the last pass. Earlier passes only improve the filters, and use the faster Wiener-like one.
    shape : tuple of int, optional
        The box of the filters in (traces, samples), or (shots, traces, samples) for 3-D filters on a line. By default
        three traces, and long enough for the steepest dip of a wave in water.
    cell : tuple of int, optional
        The samples along each axis that share a filter. By default four traces by one dominant period.
    interval : float, optional
        The sample interval in s of the solves, whose samples the filters count. By default the data's if you size the
        filters or give `match` as False, and otherwise as long as the band allows.
    balance : float, optional
        :math:`\epsilon`: a larger value removes more.
    envelope : float, optional
        How far the envelopes of the last estimates regularise the solve, from 0 (not at all) to 1.
    match : bool or callable, optional
        Start from the result of `adaptive_subtract`, or of your own ``match(data, prediction)``, and nowhere change it
        by more than its own size. With ``match=False, passes=1`` the schemes are those of the paper.
    noise_pef : PEF, optional
        The noise's filter :math:`N`, in place of that of the prediction.
    signal_pef : PEF, optional
        The signal's filter :math:`S`, in place of Spitz's estimate and its refinements.
    prewhitening : float, optional
        White noise added to the fit of each filter; see `estimate_pef`.
    passes : int, optional
        How often to separate. Each pass after the first takes :math:`S` from the last signal.
    iterations : int, optional
        Iterations in a pass. Those that lead up to the subtraction scheme take fewer. Stopping short of convergence
        keeps the result near the matched one, so more is not always better.
    align : bool or AlignSettings, optional
        {align}
    start_time : float, array_like or callable, optional
        {start_time}
    solver : callable, optional
        It is called as `~opdemult.solvers.least_squares` is.

    Returns
    -------
    Separation
        Its ``solution`` is the last solve, on data balanced to unit amplitude and resampled to `interval`. Its
        ``model`` is the noise. A line done shot by shot has neither.

    Notes
    -----
    With diagonal envelopes :math:`E`, the Wiener-like scheme finds the signal that minimises

    .. math:: \|E_n^{-1} N (d - s)\|^2 + \epsilon^2 \|E_s^{-1} S s\|^2 .

    The subtraction scheme finds the smallest :math:`u` and :math:`v` for which

    .. math:: N^{-1} E_n u + \epsilon^{-1} S^{-1} E_s v = d ,

    and subtracts the first term. Solved exactly, the two agree. The first :math:`S` is the filter of :math:`N d`.

    References
    ----------
    Guitton, Brown, Rickett and Clapp (2001), Multiple attenuation using a t-x pattern-based subtraction method, SEG
    Expanded Abstracts.

    Spitz (1999), Pattern recognition, spatial predictability, and subtraction of multiple events, The Leading Edge 18.

    Examples
    --------
    >>> time, x = 0.004 * np.arange(150), np.arange(30)[:, None]
    >>> primary, multiple = (od.synthetic.ricker(time - 0.3 - dip * (x - 15)) for dip in (0.0, 0.008))
    >>> gather = od.Gather(primary + multiple, dt=0.004)
    >>> result = od.pattern_separate(gather, gather.with_data(np.roll(multiple, 1, axis=1) * (1 + x / 30)))
    >>> od.qc.snr(primary, result) > 20
    True
    """
    checks.instance("gather", gather, Gather, ShotLine)
    if prediction is None and noise_pef is None:
        raise ValueError("give a prediction of the noise, or its filter as noise_pef")
    checks.choice("method", method, ("subtraction", "wiener"))
    checks.positive("balance", balance)
    checks.number("envelope", envelope, minimum=0, maximum=1)
    checks.number("prewhitening", prewhitening, minimum=1e-6, maximum=1)
    checks.count("passes", passes)
    checks.count("iterations", iterations)
    if prediction is None:
        usable, predictions, times, explained = edited(gather), list[Data](), start_times(gather, start_time), True
    else:
        usable, predictions, times, _, explained = usable_inputs(gather, prediction, start_time, align)
    given = {name: pef for name, pef in (("noise_pef", noise_pef), ("signal_pef", signal_pef)) if pef is not None}
    spectrum, n_samples = Spectrum.of((predictions or [usable])[0].data, 1.0), gather.n_samples
    if interval is not None:
        longest = gather.dt * n_samples
        n_samples = round(longest / checks.number("interval", interval, minimum=gather.dt, maximum=longest))
    elif match and predictions and not given and shape is None and cell is None:
        n_samples = samples_needed(n_samples, OVERSAMPLING * max(spectrum.top, Spectrum.of(usable.data, 1.0).top))
    box, cells = _filter_sizes(gather, shape, cell, given, spectrum.period, n_samples)
    size = n_samples * np.prod(gather.shape[-len(box) : -1])
    require_memory(
        (ARRAYS + 4 * np.prod(box) / np.prod(cells[:-1])) * size * gather.dtype.itemsize,
        f"separating {size:,} samples with filters of shape {box}",
        "use a smaller shape, larger cells or fewer shots at a time",
    )
    used = chosen(
        method=method,
        shape=box,
        cell=cells,
        interval=gather.dt * (gather.n_samples / n_samples),
        balance=balance,
        envelope=envelope,
        noise_pef=noise_pef,
        signal_pef=signal_pef,
        prewhitening=prewhitening,
        passes=passes,
        iterations=iterations,
        align=align,
        start_time=times,
        **({} if callable(match) else {"match": match}),
    )
    if not explained:
        warn_of_useless_prediction("nothing is subtracted" if match is True else "only its dips can count")
        if match is True:
            return Separation.from_noise(gather, np.zeros_like(gather.data), settings=used)
    if signal_pef is not None and not envelope:
        passes = 1  # Nothing would change from one to the next.
    early = partial(as_solver(solver), iterations=max(round(EARLY_SHARE * iterations), 1))
    solver = partial(as_solver(solver), iterations=iterations)

    def separate(data: np.ndarray, live: np.ndarray, model: np.ndarray | None, first: np.ndarray | None) -> Estimate:
        scale = Balance.of(data, live, spectrum.period, n_samples, gain=first is not None)
        data, start = scale.apply(data), None if first is None else scale.apply(first)
        patterns = Patterns(data, scale, box_lags(box), cells, prewhitening, balance, envelope)
        if not patterns.fitted.any():
            raise TooFewTraces(f"no live part of the gather is as large as the filter, whose shape is {box}")
        noise, background = start, 0.0 if start is None else SIGNAL_PREWHITENING * patterns.energy(start)
        own = noise_pef or patterns.noise_filter(model, start)
        for turn in range(passes):
            last = None if turn == 0 or noise is None else data - noise
            pefs = (
                own,
                signal_pef or (patterns.spitz_filter(own) if last is None else patterns.filter(last, background)),
            )
            if method == "subtraction" and turn == passes - 1:
                noise, solution = patterns.subtract(pefs, noise, solver)
            else:
                noise, solution = patterns.wiener(pefs, noise, solver if method == "wiener" else early)
        assert noise is not None
        if first is None or start is None:
            return scale.undo(noise), solution
        return first + scale.undo(patterns.trusted(noise - start, start)), solution

    pattern = matched = None
    if match and predictions:
        options = {"stiffness": STIFFNESS, "shots": 2 * cells[0] if len(box) == 3 else 1}
        matched = matched_noise(usable, predictions, match, warped=bool(align), **options)
        arrays = [item.data for item in predictions]
        pattern = globally_matched(usable.data, arrays, usable.live, n_taps=wavelet_taps(usable, predictions), passes=2)
    elif predictions:
        pattern = np.sum([item.data / rms(item.data) for item in predictions], axis=0, dtype=gather.dtype)
    work = gather.data.size * int(np.prod(box)) * passes * iterations
    found = by_gather(separate, usable, pattern, matched, ndim=len(box), sort=not given, work=work)
    return Separation.from_noise(gather, start_time=times, settings=used, **found)


def _filter_sizes(
    gather: Traces,
    shape: Sequence[int] | None,
    cell: Sequence[int] | None,
    given: dict[str, PEF],
    period: float,
    n_samples: int,
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the box and the cell of the filters, checked against the data and the user's own filters."""
    ratio = n_samples / gather.n_samples
    dimensions = {name: checks.instance(name, pef, PEF).ndim for name, pef in given.items()}
    dimensions |= {
        name: len(sizes(name, value)) for name, value in (("shape", shape), ("cell", cell)) if value is not None
    }
    ndim = max(dimensions.values(), default=2)
    if set(dimensions.values()) - {ndim} or not 2 <= ndim <= gather.data.ndim:
        raise ValueError(f"filters must all be 2-D, or all 3-D for a line, but their dimensions are {dimensions}")
    if shape is None:
        if isinstance(gather, Gather):
            require_traces(gather, 4)
        offset = gather.offset if isinstance(gather, Gather | ShotLine) else None
        steps = np.zeros(0) if offset is None else np.diff(np.sort(offset))
        steepest = np.median(steps) / WATER_VELOCITY / gather.dt if steps.size else 0.0
        half = min(round(ratio * np.clip(steepest, period / 2.2, period)), LONGEST_LAG, (n_samples - 1) // 2)
        shape = (2, 3, 2 * half + 1) if ndim == 3 else (3, 2 * half + 1)
    box = sizes("shape", shape)
    if np.greater(box, gather.shape[-ndim:]).any():
        raise ValueError(f"shape={box} is larger than the data, whose shape is {gather.shape}")
    return box, sizes("cell", (*[4] * (ndim - 1), max(round(0.9 * ratio * period), 4)) if cell is None else cell)
