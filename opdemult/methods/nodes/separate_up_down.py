"""Separating a node's pressure into the upgoing and the downgoing wave."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.core.solution import Solution
from opdemult.estimates.node import fit_node, shows_gain
from opdemult.geometry.sea import Sea
from opdemult.methods.nodes.calibrated import calibrated
from opdemult.methods.nodes.inputs import Pair, convolved, node_sea, one_trace
from opdemult.operators.wavefield.dual_sensor import DualSensor
from opdemult.operators.wavefield.node_waves import DAMPING, NodeWaves
from opdemult.solvers.foreign import as_solver

WORST_MISFIT = 0.5  # A geophone that leaves more of the ghost than it explains is not this hydrophone's.


def separate_up_down(
    pressure: Gather,
    vertical: Gather,
    *,
    water_depth: float | None = None,
    water_velocity: float | None = None,
    point_source: bool | None = None,
    sea: Sea | None = None,
    calibration: Gather | float | None = None,
    denoise: bool = True,
    operator: Any = None,
    solver: Callable[..., Solution] | None = None,
) -> Separation[Gather]:
    r"""Separate the pressure at an ocean-bottom node into its upgoing and its downgoing wave.

    Parameters
    ----------
    pressure, vertical : Gather
        The hydrophone and the vertical geophone under one line of shots, with the direct wave and without gain. The
        offsets are signed, and may be irregular. The geophone may have any unit, sign, resonance and small delay.
    water_depth : float, optional
        The node's depth in m. By default it is measured, starting from the header ``gwdep`` or ``gelev``, or else from
        the direct wave.
    water_velocity : float, optional
        In m/s. By default it is measured.
    point_source : bool, optional
        {point_source}
    sea : Sea, optional
        Those three in one object.
    calibration : Gather or float, optional
        The filter, as one trace, or the factor that turns the geophone's record into the downward particle velocity
        times the water's impedance. By default it is measured.
    denoise : bool, optional
        Keep the sensors' random noise out of the upgoing wave.
    operator : pylops.LinearOperator, optional
        In place of `operators.DualSensor`. The first axis of its model is up and down, and that of its data the sensor.
    solver : callable, optional
        ``solver(operator, records, weight=live)`` returns a `Solution`. By default the operator solves directly.

    Returns
    -------
    Separation
        The signal is the upgoing pressure just above the floor. The noise is the downgoing pressure, which mirror
        imaging needs, with the hydrophone's own noise. The settings hold the water and the calibration.

    Raises
    ------
    TooFewTraces
        If fewer than 16 shots have both traces, if no calibration makes the two records agree, or if they have
        plainly been gained or clipped.

    Notes
    -----
    In plane waves, with :math:`Z` the calibrated geophone,

    .. math:: U = (P - Z / \cos\theta) / 2, \qquad D = P - U.

    The sea surface returns the upgoing wave, so :math:`D + U e^{-2 i k_z h}` is the direct wave alone. The water and
    the calibration are those that best make it so near the node. What is random in the remainder is the sensors' noise,
    and is taken from each in proportion to its own. That leans on the quieter hydrophone, except in its notches.

    References
    ----------
    Amundsen (1993), Wavenumber-based filtering of marine point-source data, Geophysics 58.

    Soubaras (1996), Ocean bottom hydrophone and geophone processing, SEG Technical Program Expanded Abstracts.

    Examples
    --------
    >>> offset = 25.0 * np.arange(-30, 31)
    >>> node = od.synthetic.layered_node(offset, n_samples=150, dt=0.008, peak=10, sensitivity=-0.01, resonance=10)
    >>> waves = od.separate_up_down(node.pressure, node.vertical)
    >>> round(waves.settings["water_depth"]), od.qc.snr(node.up[15:46], waves.signal[15:46]) > 25
    (200, True)
    """
    pair, dt = Pair.of(pressure=pressure, vertical=vertical), pressure.dt
    sea = node_sea(sea, water_depth=water_depth, water_velocity=water_velocity, point_source=point_source)
    if calibration is not None and not isinstance(calibration, Gather):
        calibration = Gather([[checks.number("calibration", calibration)]], dt=dt)
    if not pair.rows.size:
        return Separation.from_signal(pressure, pressure.data)
    if np.array_equal(pressure.data, vertical.data):
        raise ValueError("pressure and vertical are the same record; give the hydrophone's and the geophone's")
    for name, record in ("hydrophone", pair.first), ("geophone", pair.second):
        _require_unclipped(name, record, pair.offset)
    sea, calibration = _measured(pair, sea, None if calibration is None else one_trace("calibration", calibration, dt))

    scale = np.abs(pair.first.data).max()
    records, rows = np.zeros((2, *pressure.shape), pressure.dtype), pair.rows
    records[0, rows] = pair.first.data[rows] / scale
    records[1, rows] = calibrated(
        pair.second.data[rows] / scale, records[0, rows], calibration, pair.spectrum.period / dt
    )
    filters = [pair.wiener(record, sea) if denoise else np.copy for record in records]
    odd = pair.odd_power(filters[0](records[0]) + filters[1](records[1]), sea)
    if denoise:
        records -= _noise_in_ghost(pair, sea, records, filters, odd)
    records = np.array([clean(record) for clean, record in zip(filters, records)])

    if operator is None:
        sampling = {
            "n_samples": pressure.n_samples,
            "dt": dt,
            "t0": pair.time(sea)[0],
            "max_frequency": pair.spectrum.top,
        }
        water = sea.settings("water_depth", "water_velocity", "point_source")
        operator = DualSensor(pair.offset, **water, **sampling, asymmetry=odd, dtype=pressure.dtype)
    if solver is None:
        solution, waves = None, operator.damped_inverse(records, DAMPING, weight=pair.live)
    else:
        waves = (solution := as_solver(solver)(operator, records, weight=pair.live[:, None])).model
    # What no plane wave explains, such as an aliased event, is separated as if it were vertical.
    rest = [clean(record * pair.live[:, None]) for clean, record in zip(filters, records - operator @ waves)]
    up = (operator @ np.array([waves[0], 0 * waves[1]]))[0] + (rest[0] - rest[1]) / 2
    settings = sea.settings("water_depth", "water_velocity", "point_source")
    return Separation.from_signal(
        pressure,
        scale * up,
        where=(pair.offset == pressure.offset)[:, None],
        operator=operator,
        model=scale * waves,
        solution=solution,
        settings=settings | {"calibration": calibration, "denoise": denoise},
    )


def _measured(pair: Pair, sea: Sea, calibration: Gather | None) -> tuple[Sea, Gather]:
    """Return the water and the calibration, as far as they were not given."""
    if calibration is not None and None not in (sea.water_depth, sea.water_velocity):
        return sea, calibration
    # The geophone's noise would shrink its calibration.
    pressure, peak = pair.first[pair.rows], np.abs(pair.second.data).max()
    geophone = peak * pair.wiener(pair.second.data / peak, sea)(pair.second.data / peak)[pair.rows]
    if calibration is not None:
        geophone = convolved(geophone, calibration, 0, pressure.n_samples)
    fit = fit_node(pressure, geophone, sea, pair.spectrum, is_net=False, calibrates=calibration is None)
    if fit.reflection > 1:
        raise TooFewTraces(
            f"the first multiple is {fit.reflection:.1f} times as strong as any floor could make it; the records must "
            "have their whole direct wave, and no gain (see processing.time_gain)"
        )
    if shows_gain(pressure, geophone, fit, sea, pair.spectrum, calibrates=calibration is None):
        raise TooFewTraces(
            "the sea's ghost is too strong for the wave that made it, so the records have had a gain with time; they "
            "must have no gain (see processing.time_gain)"
        )
    if not fit.misfit < WORST_MISFIT:
        raise TooFewTraces(
            f"the geophone explains only {max(1 - fit.misfit, 0):.0%} of the hydrophone's ghost in about "
            f"{fit.sea.water_depth:.0f} m of water; check the depth, that this is the vertical component, that shots "
            "pass over the node, and that neither record has a gain or a mute. Or give the water and the calibration"
        )
    return fit.sea, fit.calibration if calibration is None else calibration


def _require_unclipped(name: str, record: Gather, offset: np.ndarray) -> None:
    size = np.abs(record.data).max(axis=1)
    # Two shots as far to either side of the node may give the same peak, but no third.
    if size.any() and np.unique(np.abs(offset[size == size.max()]).round(3)).size > 1:
        raise TooFewTraces(f"the {name}'s direct wave is clipped, or its traces were balanced: several share one peak")


def _noise_in_ghost(pair: Pair, sea: Sea, records: np.ndarray, filters: list[Any], odd: float) -> np.ndarray:
    """Return the part of each sensor's noise that shows where the two records should cancel."""
    dt = pair.first.dt
    waves = NodeWaves(pair.offset, sea, pair.time(sea), pair.spectrum.top, odd, records.dtype)
    ghost = np.exp(-2j * waves.vertical() * float(sea.floor.depth[0]))
    cancel = np.array([waves.cosine() * (1 + ghost), 1 - ghost])
    left = waves.filtered(records, cancel, pair.live).sum(axis=0)
    power = np.array([each.noise(waves.time.frequency.real * dt) for each in filters])[:, None]
    shares = (power * cancel.conj() / np.sum(power * np.abs(cancel) ** 2, axis=0)).astype(ghost.dtype)
    return waves.filtered(left - pair.wiener(left, sea)(left), shares, pair.live)
