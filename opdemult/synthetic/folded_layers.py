"""Marine shots over gently folded layers, as plane waves that each interface scatters into one another."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from opdemult.core.spectrum import fft_length

WRAP_AROUND = 1e-3  # What wraps around the padded record is weakened by this factor, through a complex frequency.
EVANESCENT = 5.0  # A wave is left out if it decays by more nepers than this on its way down to the floor.


def folded_shots(
    source_x: np.ndarray,
    offset: np.ndarray,
    *,
    times: Callable[[np.ndarray, float], np.ndarray],
    velocity: np.ndarray,
    reflectivity: np.ndarray,
    tow_depth: float,
    peak: float,
    n_samples: int,
    dt: float,
) -> np.ndarray:
    """Return a line source's shots with their surface multiples, and without. Both have the ghosts.

    ``times(x, length)`` gives the two-way vertical time to each interface at x, and must repeat after `length` m.
    `velocity` is that above each. A wave goes down to an interface's mean depth, is delayed by its relief, and comes
    back. That holds for small dips, and leaves out internal multiples.
    """
    length = max(np.abs(offset).max() + velocity.mean() * n_samples * dt, np.ptp(source_x) + np.abs(offset).max())
    n_fft = fft_length(round(1.25 * n_samples + 2 / peak / dt), 0)
    decay = -np.log(WRAP_AROUND) / (n_fft * dt)
    frequency = scipy.fft.rfftfreq(n_fft, dt)
    frequency = frequency[frequency < 3.2 * peak] - 0.5j * decay / np.pi
    n_nodes = fft_length(round(4.2 * length * frequency[-1].real / velocity[0]), 64, real=False)
    time = times(length * np.arange(n_nodes) / n_nodes, length)
    mean = time.mean(axis=1, keepdims=True)
    thickness = np.diff(mean, axis=0, prepend=0) * velocity[:, None] / 2

    spectra = np.zeros((2, source_x.size, offset.size, n_fft // 2 + 1), np.complex64)
    for index, f in enumerate(frequency):
        # Under shallow water, waves well beyond grazing still return. Cut off, they would wrap around as late events.
        evanescent = EVANESCENT / (2 * np.pi * (thickness[0, 0] - tow_depth))
        reach = int(max(length * f.real / velocity[0] + 8, length * np.hypot(f.real / velocity[0], evanescent)))
        order, omega = np.arange(-reach, reach + 1), 2 * np.pi * f
        kx = 2 * np.pi * order / length
        kz = -1j * np.sqrt(kx**2 - (omega / velocity[:, None]) ** 2)
        down = np.exp(-1j * np.cumsum(kz * thickness, axis=0))
        screens = reflectivity[:, None] * scipy.fft.fft(np.exp(-1j * omega * (time - mean)), norm="forward")
        change = (order[:, None] - order).clip(-n_nodes // 2, n_nodes // 2)
        earth = sum(_single(screen)[change] * np.outer(way, way) for screen, way in zip(screens, _single(down)))

        cosine = kz[0] * velocity[0] / omega
        ghost = cosine * np.sinc(kz[0] * tow_depth / np.pi)
        wavelet = (f / peak) ** 2 * np.exp(-((f / peak) ** 2))
        at_source = _single(np.exp(1j * np.outer(kx, source_x)))
        primaries = earth @ (_single(wavelet * ghost / cosine)[:, None] * at_source.conj())
        with_surface = np.linalg.solve(np.eye(order.size, dtype=np.complex64) + earth, primaries)
        to_channels = _single(ghost[:, None] * np.exp(1j * np.outer(kx, offset)))
        spectra[..., index] = (np.array([with_surface, primaries]) * at_source).transpose(0, 2, 1) @ to_channels
    return scipy.fft.irfft(spectra, n_fft)[..., :n_samples] * np.exp(decay * dt * np.arange(n_samples))


def _single(values: np.ndarray) -> np.ndarray:
    # Waves that have died away would be denormal, and a hundred times as slow.
    return np.where(np.abs(values) > 1e-7, values, 0).astype(np.complex64)
