"""A marine line over a dipping sea floor, by the method of images."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from opdemult.core import checks
from opdemult.core.ghosts import Ghosts, ghost_count
from opdemult.core.line import ShotLine
from opdemult.core.separation import Separation
from opdemult.synthetic.events import ricker

WEAKEST = 1e-3  # Paths whose reflection coefficients multiply to less are left out.

Plane = tuple[float, float]  # Depth at x = 0 in m, and dip in degrees.
SURFACE: Plane = (0.0, 0.0)


def dipping_floor_line(
    source_x: ArrayLike,
    receiver_x: ArrayLike,
    *,
    floor: tuple[float, float, float] = (150.0, 4.0, 0.4),
    reflectors: Sequence[tuple[float, float, float]] = ((480.0, -2.0, 0.15), (760.0, 3.0, -0.12)),
    water_velocity: float = 1500.0,
    n_samples: int = 400,
    dt: float = 0.004,
    peak: float = 20.0,
    ghosts: Ghosts = True,
    dtype: DTypeLike = "float32",
) -> Separation[ShotLine]:
    r"""Model primaries and their water-layer multiples under a plane, dipping sea floor.

    The interfaces are contrasts in density alone, so rays are straight, reflection coefficients are the same at all
    angles, and each event comes exactly from a mirror image of the source. Multiples between the deeper reflectors,
    with or without the surface, are left out: the line holds only what `water_layer_demultiple` aims at.

    Parameters
    ----------
    source_x : array_like, shape (n_shots,)
        Shot positions in m.
    receiver_x : array_like, shape (n_receivers,) or (n_shots, n_receivers)
        Receiver positions in m: one row for a fixed spread, one row a shot for a streamer.
    floor : tuple of float, optional
        The sea floor: its depth at x = 0 in m, its dip in degrees (positive if it deepens with x), and its
        reflection coefficient.
    reflectors : list of tuple, optional
        The same three values for each deeper reflector. A coefficient includes the transmission losses.
    water_velocity : float, optional
        The velocity everywhere, in m/s.
    n_samples : int, optional
        Samples in a trace.
    dt : float, optional
        Sample interval in s.
    peak : float, optional
        Peak frequency in Hz of the recorded wavelet, a zero-phase Ricker.
    ghosts : {True, "one", False}, optional
        Whether the source and receiver ghosts are in the data: both, one (the source's) or neither. Each weighs a ray
        by its cosine at that end, as for a shallow tow.
    dtype : dtype, optional
        float32 or float64.

    Returns
    -------
    Separation
        The primaries as ``signal`` and the multiples as ``noise``. The recorded line is their sum.

    Notes
    -----
    A path with the coefficients :math:`r_j` (-1 at the surface), whose image source is :math:`R` m from the
    receiver, gives the far field of a line source, :math:`\prod_j r_j \, w(t - R / c) / \sqrt{R}`.

    Examples
    --------
    >>> truth = od.synthetic.dipping_floor_line([0.0], [0.0], floor=(150, 0, 0.4), reflectors=[])
    >>> int(truth.signal.data.argmax()), int(truth.noise.data.argmin())
    (50, 100)
    """
    sources, receivers = checks.vector("source_x", source_x), checks.real("receiver_x", receiver_x)
    shape = (sources.size, np.atleast_1d(receivers).shape[-1], checks.count("n_samples", n_samples))
    empty = np.zeros(shape, checks.float_dtype(dtype))
    line = ShotLine(empty, dt=dt, source_x=sources, receiver_x=receivers, live=np.ones(shape[:2], bool))
    velocity, peak = checks.velocity("water_velocity", water_velocity), checks.positive("peak", peak)
    interfaces = [checks.vector("floor and each of reflectors", item, size=3) for item in (floor, *reflectors)]
    ends = np.array([min(sources.min(), receivers.min()), max(sources.max(), receivers.max())])
    depths = np.array([depth + np.tan(np.radians(dip)) * ends for depth, dip, _ in interfaces])
    if depths[0].min() <= 0 or (depths[1:] <= depths[0]).any():
        raise ValueError(
            f"from x = {ends[0]:g} to {ends[1]:g} m the floor must lie below the surface and the reflectors below the "
            f"floor, but their depths at those ends are {depths.round().tolist()} m"
        )
    if max(abs(strength) for _, _, strength in interfaces) >= 1:
        raise ValueError("the reflection coefficients of floor and reflectors must lie between -1 and 1")

    half, n_ghosts = int(1.3 / (peak * line.dt)) + 1, ghost_count(ghosts)
    parts = np.zeros((2, *shape[:2], n_samples + 3 * half + 1), dtype)
    shot, channel = np.indices((*shape[:2], 1))[:2]
    for planes, strength in _paths(interfaces):
        # Points are x + iz. The image of the downward direction gives the ray's angle at the source.
        image, below = sources[:, None] + 0j, sources[:, None] + 1j
        for plane in planes:
            image, below = _mirror(image, plane), _mirror(below, plane)
        ray = line.receiver_x - image
        length = np.abs(ray)
        amplitude = strength * (ray.imag < 0) / np.sqrt(length)
        for vertical in ((ray / (below - image)).real, -ray.imag)[:n_ghosts]:
            amplitude *= vertical / length
        arrival = (length / velocity / line.dt)[..., None]
        if arrival.min() < n_samples + half:
            samples = np.minimum(arrival.astype(int), n_samples + half) + np.arange(-half, half + 1)
            wavelets = amplitude[..., None] * ricker((samples - arrival) * line.dt, peak)
            parts[int(len(planes) > 1), shot, channel, samples + half] += wavelets
    primaries, multiples = parts[..., half : half + n_samples]
    return Separation(line.with_data(primaries), line.with_data(multiples))


def _paths(interfaces: list[np.ndarray]) -> Iterator[tuple[list[Plane], float]]:
    """Yield the planes that each path meets, in order, and the product of their coefficients."""
    floor, floor_strength = (interfaces[0][0], interfaces[0][1]), interfaces[0][2]
    for index, (depth, dip, strength) in enumerate(interfaces):
        for trips in count():
            product = strength * (-floor_strength) ** trips
            # In a wedge, each trip turns a ray by twice the dip, until it no longer comes back.
            if abs(product) < WEAKEST or (trips + 1) * abs(floor[1]) >= 90:
                break
            for before in range(trips + 1 if index else 1):
                yield [floor, SURFACE] * before + [(depth, dip)] + [SURFACE, floor] * (trips - before), product


def _mirror(point: np.ndarray, plane: Plane) -> np.ndarray:
    depth, dip = plane
    return 1j * depth + np.exp(2j * np.radians(dip)) * np.conj(point - 1j * depth)
