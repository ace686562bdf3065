"""Automatic gain control, undone from its output alone.

AGC gives ``y = d / p**(1/n)``, where the level ``p`` is the running mean ``W`` of ``|d|**n``. So ``p = W (|y|**n p)``:
the level is the one positive eigenvector of a known matrix. Only under the true window do all traces have the same
eigenvalue, and under any other the levels err by factors.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.linalg
from scipy.ndimage import uniform_filter1d

EDGES = "reflect", "live", "constant", "nearest"  # "live" is the mean of the live samples in the window.
SHORTEST, STEP = 12, 1.1  # The samples in the shortest window that is tried, and the ratio between the first trials.
VOTERS, SAMPLED = 24, 6  # The traces that show whether there was AGC, and those that compare windows.
TRIED = 24  # The likeliest of those trials, around which every size is tried.
# Scatters of the eigenvalue, times the root of the window's samples. White noise has about twice the first.
CHANCE, NEARLY = 0.3, 0.02
PEAK = 2.0  # Under its own window, AGC leaves no level so far above the usual. Equal events in noise do.
EXACT = 2e-5  # Samples of 16 bits scatter the eigenvalue by less, and a window that is one sample off by more.


@dataclass(frozen=True)
class Window:
    """A running mean of `size` samples, taken so many `times`, of magnitudes to the power `norm`.

    AGC sets it to `goal`. An even size has its odd sample before the middle. The other side has the same eigenvalues,
    and its levels differ by little but an exponential gain, which leaves the multiples predictable.
    """

    size: int
    norm: int = 2
    times: int = 1
    edge: str = "constant"  # It has the least mean, so as a wrong guess it makes no eigenvalue too large.
    goal: float = np.inf

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the running mean along the last axis."""
        mode = self.edge.replace("live", "reflect" if self.times > 1 else "constant")
        for _ in range(self.times):
            values = uniform_filter1d(values, self.size, mode=mode)
        return values

    def shares(self, live: np.ndarray) -> np.ndarray:
        """Return the share of each window by which its mean is divided."""
        return np.maximum(self.mean(1.0 * live), 0.1) if self.edge == "live" else np.ones(live.shape)

    def levels(self, traces: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what each trace was divided by, with a peak of one, and the eigenvalues."""
        half, index = self.times * (self.size // 2), np.arange(traces.shape[1])
        # Columns that are a window apart share no row, so a few combs show the whole matrix.
        combs = self.mean(1.0 * (index % (2 * half + 1) == np.arange(2 * half + 1)[:, None]))
        bands = np.pad(combs, ((0, 0), (half, half)))[index % len(combs), index + np.arange(len(combs))[:, None]]
        bands[np.abs(bands) < 1e-12] = 0
        shares = self.shares(live)
        found = [_perron(bands * each, self.goal) for each in np.abs(traces, dtype=float) ** self.norm / shares]
        vectors, values = (np.array(part) for part in zip(*found))
        return (vectors / shares) ** (1 / self.norm), values


def least_scatter(traces: np.ndarray) -> float:
    """Return how nearly traces that lie side by side have one eigenvalue under some window, as `CHANCE` counts it."""
    sizes = [size for size in _sizes(traces) if size >= 4 * SHORTEST]  # Shorter ones scatter little in any case.
    windows = [Window(size, norm, edge="reflect") for size in sizes for norm in (1, 2)]
    rough = [_scatter(traces, replace(window, edge="constant"), 8, count=VOTERS) for window in windows]
    if not rough or min(rough) > max(rough) / 2:  # Traces that are all alike have one eigenvalue under any window.
        return np.inf
    best = windows[int(np.argmin(rough))]
    level = best.mean(np.abs(traces / np.abs(traces).max(), dtype=float) ** best.norm)[traces != 0]
    usual, high = np.quantile(level, (0.5, 0.95)).clip(0) ** (1 / best.norm)
    return min(rough) if high < PEAK * usual else np.inf


def exact_window(traces: np.ndarray, live: np.ndarray) -> Window | None:
    """Return the window of the AGC, if it is of a known form and the traces have not been changed since."""
    few = np.linspace(0, len(traces) - 1, 4).astype(int)

    def exact(window: Window) -> Window | None:
        if _scatter(traces, window, 30, live) > NEARLY:
            return None
        values = window.levels(traces[few], live[few])[1]
        return replace(window, goal=float(values.max())) if np.ptp(values) < EXACT * values.max() else None

    def roughness(window: Window) -> float:
        return float(np.diff(np.log(window.levels(traces[:VOTERS], live[:VOTERS])[0]), axis=0).std(axis=1).mean())

    @cache
    def doubt(window: Window, steps: int) -> float:
        return _scatter(traces, window, steps, live) + 1e-6

    def likeliest(pairs: list[tuple[Window, Window]], steps: int, count: int) -> list[Window]:
        """Return the windows that scatter least, in turn with those after which the scatter rises most."""
        low = sorted(pairs, key=lambda pair: doubt(pair[0], steps))
        steep = sorted(pairs, key=lambda pair: doubt(pair[0], steps) / doubt(pair[1], steps))
        return list(dict.fromkeys(pair[0] for both in zip(steep, low) for pair in both))[:count]

    # About an isolated event, windows that are too short scatter little too, but those that are too long far more.
    rows = [[Window(size // times, norm, times) for size in _sizes(traces)] for norm, times in ((1, 1), (2, 1), (2, 2))]
    for rough in likeliest([pair for row in rows for pair in pairwise(row)], 10, TRIED):
        sizes = range(int(rough.size / STEP**0.5), int(rough.size * STEP) + 2)
        near = [[replace(rough, size=size, edge=edge) for size in sizes] for edge in ("constant", "live")]
        best = {each.size for each in likeliest([pair for row in near for pair in pairwise(row)], 16, 3)}
        if found := [each for size in best for edge in EDGES if (each := exact(replace(rough, size=size, edge=edge)))]:
            # The ends may weigh too little in the eigenvalue, but wrong ones part a trace from its neighbours.
            return min(found, key=roughness)
    return None


def _sizes(traces: np.ndarray) -> list[int]:
    count = int(np.log(traces.shape[1] / (1.5 * SHORTEST)) / np.log(STEP)) + 1
    return np.rint(SHORTEST * STEP ** np.arange(count)).astype(int).tolist()


def _scatter(
    traces: np.ndarray, window: Window, steps: int, live: np.ndarray | None = None, count: int = SAMPLED
) -> float:
    """Return how the eigenvalues scatter after so many of Arnoldi's steps, in the unit of `CHANCE`."""
    # The nearest traces are strongest at the start and the farthest at the end, where the window's form is in doubt.
    rows = np.unique(np.linspace(len(traces) // 4, 3 * len(traces) // 4, count).astype(int))
    root = np.abs(traces[rows] / np.abs(traces[rows]).max(), dtype=float) ** (window.norm / 2)
    root /= np.sqrt(1 if live is None else window.shares(live[rows]))
    basis, matrix = np.zeros((rows.size, steps + 1, root.shape[1])), np.zeros((rows.size, steps + 1, steps))
    basis[:, 0] = root / np.linalg.norm(root, axis=1, keepdims=True)
    for k in range(steps):
        new = (root * window.mean(root * basis[:, k]))[..., None]
        matrix[:, : k + 1, k, None] = known = basis[:, : k + 1] @ new
        new = (new - basis[:, : k + 1].swapaxes(1, 2) @ known)[..., 0]
        matrix[:, k + 1, k] = np.linalg.norm(new, axis=1) + 1e-300
        basis[:, k + 1] = new / matrix[:, k + 1, k, None]
    values = np.log(np.linalg.eigvals(matrix[:, :-1]).real.max(axis=1)) * 2 / window.norm
    return float(values.std() * (window.size * window.times) ** 0.5)


def _perron(bands: np.ndarray, guess: float) -> tuple[np.ndarray, float]:
    """Return the positive eigenvector of a banded matrix and its eigenvalue, by Noda's inverse iteration."""
    half, used = len(bands) // 2, bands.any(axis=0)
    vector, bound = np.ones(used.size), bands.sum(axis=0).max()
    value = min(guess, bound)
    for _ in range(12 * used.any()):
        shifted = np.r_[np.zeros((half, used.size)), -bands]
        shifted[2 * half] += (shift := value * (1 + 1e-7))
        factors, pivots, _ = scipy.linalg.lapack.dgbtrf(shifted, half, half, overwrite_ab=True)
        for _ in range(3):
            last = vector / vector.max()
            vector = scipy.linalg.lapack.dgbtrs(factors, half, half, last, pivots)[0]
            if not (vector > 0).all():  # The guess was too low.
                last, vector, shift = 0 * last, np.ones(used.size), bound
                break
        ratio = shift - (last / vector)[used]
        if last.any() and (np.ptp(ratio) < 1e-6 * value or ratio.max() > value * (1 - 1e-9)):
            return np.maximum(vector / vector.max(), 1e-14), float(ratio.max())
        value = ratio.max()
    return np.maximum(vector / vector.max(), 1e-14), float(value)
