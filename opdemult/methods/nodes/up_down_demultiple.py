"""Removing a node's surface multiples by dividing its upgoing wave by its downgoing wave."""

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.gather import Gather
from opdemult.core.line import usual_step
from opdemult.core.separation import Separation
from opdemult.estimates.node import direct_misfit, fit_node, from_peak, source_wavelet
from opdemult.geometry.sea import Sea
from opdemult.methods.nodes.inputs import Pair, convolved, node_sea, one_trace
from opdemult.operators.wavefield.node_waves import NodeWaves

STRONGEST = 1.5  # No earth returns more than it receives, so a ratio well beyond one is an error.
WORST_MISFIT = 0.25  # Of the direct wave. A dipping floor leaves a tenth of this, and a mute most of it.


def up_down_demultiple(
    up: Gather,
    down: Gather,
    *,
    water_depth: float | None = None,
    water_velocity: float | None = None,
    source_depth: float | None = None,
    point_source: bool | None = None,
    sea: Sea | None = None,
    wavelet: Gather | None = None,
    damping: float = 0.02,
) -> Separation[Gather]:
    r"""Remove all surface multiples and both ghosts from a node over flat beds, with no adaptive subtraction.

    Parameters
    ----------
    up, down : Gather
        The signal and the noise of `separate_up_down`. The downgoing wave must have its direct arrival.
    water_depth, water_velocity, point_source, sea : optional
        As in `separate_up_down`. Pass on those of its settings, or they are measured again.
    source_depth : float, optional
        In m. By default it comes from `sea` or the header ``sdepth``. If there is neither it nor a wavelet, the
        source's ghost stays in the result, with a warning.
    wavelet : Gather, optional
        One trace, with time zero at the shot: the pressure 1 m from a point source, without its ghost. For a line
        source it is the vertical plane wave. The result has this wavelet, whichever the data had. By default it is
        estimated from the downgoing wave.
    damping : float, optional
        The water level of the division, relative to the downgoing wave at its strongest frequency.

    Returns
    -------
    Separation
        The signal is the upgoing pressure under a sea with no surface, and the noise is the rest of `up`. The settings
        hold the wavelet.

    Raises
    ------
    TooFewTraces
        If the direct wave is missing, or the shots are too far apart to sample it.

    Notes
    -----
    Each plane wave that comes down, whether from the source or from the surface, comes back up with the same response
    of the earth, :math:`U / D`. The result is that response to the direct wave alone,

    .. math:: \frac{U D^*}{|D|^2 + \epsilon^2} \, \frac{W}{i k_z} e^{-i k_z (h - z_s)} .

    Internal multiples stay. Waves that are steeper than any ray that could reach their place are dropped.

    References
    ----------
    Amundsen (2001), Elimination of free-surface related multiples without need of the source wavelet, Geophysics 66.

    Examples
    --------
    >>> node = od.synthetic.layered_node(25.0 * np.arange(-50, 51), n_samples=150, dt=0.008, peak=10)
    >>> result = od.up_down_demultiple(node.up, node.pressure - node.up)
    >>> od.qc.snr(node.primaries[40:61], result.signal[40:61]) > 20
    True
    """
    pair, dt, damping = Pair.of(up=up, down=down), up.dt, checks.positive("damping", damping)
    given = {"water_depth": water_depth, "water_velocity": water_velocity, "point_source": point_source}
    sea = node_sea(sea, **given, source_depth=source_depth)
    if wavelet is not None:
        one_trace("wavelet", wavelet, dt)
    if not pair.rows.size:
        return Separation.from_signal(up, up.data)
    pressure, period = pair.first + pair.second, pair.spectrum.period
    if None in (sea.water_depth, sea.water_velocity):
        net = (pair.second.data - pair.first.data)[pair.rows]
        sea = fit_node(pressure[pair.rows], net, sea, pair.spectrum, is_net=True, calibrates=False).sea
    depth, source_depth = float(sea.floor.depth[0]), sea.source_depth
    _require_sampled(pair.offset[pair.rows], depth, sea.velocity * period)
    if source_depth is None:
        source_depth = float(np.median(np.abs(up.headers.get("sdepth", 0))))
        if not source_depth and wavelet is None:
            warn("the source's depth is not known, so its ghost stays in the primaries; give source_depth")
    checks.number("source_depth", source_depth, minimum=0, maximum=depth)

    # The hydrophone's noise is all in the downgoing wave.
    scale = np.abs(pressure.data).max()
    total = pair.wiener(pressure.data / scale, sea)(pressure.data / scale)
    records = np.array([pair.first.data / scale, total - pair.first.data / scale])
    start = up.t0 - (sea.time_zero or 0)
    lead = max(round(start / dt), 0)  # The earth's response begins at the shot.
    time = from_peak(pressure[pair.rows], sea)[0] + dt * np.arange(-lead, up.n_samples)
    waves = NodeWaves(pair.offset, sea, time, pair.spectrum.top, pair.odd_power(total, sea), up.dtype)
    rising, falling = waves.decompose(np.pad(records, [(0, 0), (0, 0), (lead, 0)]), pair.live)

    kz = waves.vertical()
    across = np.exp(-1j * kz * depth)
    direct = np.exp(-1j * kz * (depth - source_depth)) / (1j * kz if sea.point_source else waves.cosine())
    # A shallow source and its ghost are a dipole.
    ghosted = direct * (1 - np.exp(-2j * kz * source_depth) if source_depth else waves.cosine())
    if direct_misfit(recorded := falling + across**2 * rising, ghosted, waves) > WORST_MISFIT:
        raise TooFewTraces(
            f"the downgoing wave has no direct arrival from {depth:.0f} m above; the records must have no mute"
        )
    if wavelet is None:
        direct = direct if source_depth else ghosted
        wavelet = float(scale) * source_wavelet(recorded, ghosted, waves, period, start - lead * dt)
    travelling = np.abs(across) ** 2
    level = damping**2 * np.max(np.sum(np.abs(falling) ** 2 * travelling, axis=1) / np.sum(travelling**2, axis=0))
    response = rising * falling.conj() / (np.maximum(np.abs(falling), np.abs(rising) / STRONGEST) ** 2 + level)
    primaries = convolved(waves.rays(response * direct * waves.band, period), wavelet, start, up.n_samples)

    settings = sea.settings("water_depth", "water_velocity", "point_source")
    settings |= {"source_depth": source_depth, "wavelet": wavelet, "damping": damping}
    return Separation.from_signal(up, primaries, where=(pair.offset == up.offset)[:, None], settings=settings)


def _require_sampled(offset: np.ndarray, depth: float, wavelength: float) -> None:
    """Refuse shots that miss the direct wave, which changes over a part of the water's depth and of a wavelength."""
    near = np.sort(offset[np.abs(offset).argsort()[:8]])
    spacing, widest, nearest = usual_step(np.unique(near)), depth / 2 + wavelength / 6, np.abs(near).min()
    if spacing > widest or nearest > depth:
        fault = (
            f"are {spacing:.0f} m apart, and not {widest:.0f} m or less"
            if spacing > widest
            else f"start {nearest:.0f} m off"
        )
        raise TooFewTraces(
            f"the shots {fault}, so in {depth:.0f} m of water they miss the direct wave that the deconvolution needs; "
            "the upgoing wave (--upgoing) can still be had"
        )
