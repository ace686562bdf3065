"""Wild samples and wild headers, which must not change what is estimated from the rest."""

from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from opdemult.core import components
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.traces import Traces

Data = TypeVar("Data", bound=Traces)

# No wave is this much stronger on one trace than on its neighbours and on nine traces in ten.
WILD = 8.0
SPIKES = 0.02  # The largest share of a trace's samples that are spikes, and not a burst.
FEWEST_VALUES = 8  # Fewer headers than this cannot show that one of them is wrong.


def trace_peaks(samples: np.ndarray) -> np.ndarray:
    """Return the largest magnitude in each trace, as a flat array, without a copy of the samples."""
    return np.maximum(samples.max(axis=-1), -samples.min(axis=-1)).ravel()


def wild_traces(peaks: np.ndarray) -> np.ndarray:
    """Mark the traces whose peak dwarfs those of their neighbours and of most others."""
    return peaks / WILD > _usual_peaks(peaks)


def spiked_traces(samples: np.ndarray) -> np.ndarray:
    """Mark the wild traces of a gather on which only a few samples are so, and which `edited` therefore mends."""
    usual = _usual_peaks(peaks := trace_peaks(samples))
    return (peaks / WILD > usual) & ((np.abs(samples) > usual[:, None]).mean(axis=1) < SPIKES)


def wild_values(values: ArrayLike) -> np.ndarray:
    """Mark the few values that a gap of over half the others' range parts from them, such as a wrong offset."""
    array = np.asarray(values, float)
    if array.size < FEWEST_VALUES:
        return np.zeros(array.shape, bool)
    ordered, tail = np.sort(array, axis=None), max(array.size // 20, 1)
    steps, bulk = np.diff(ordered), ordered[-tail - 1] - ordered[tail]
    if steps.max() <= bulk / 2:
        return np.zeros(array.shape, bool)
    usual = np.median(steps[tail:-tail][steps[tail:-tail] > 0]) if bulk else 0.0
    gaps = np.flatnonzero(steps > max(bulk / 2, WILD * usual))
    low, high = gaps[gaps < tail].max(initial=-1) + 1, gaps[gaps >= len(steps) - tail].min(initial=len(steps))
    return (array < ordered[low]) | (array > ordered[high])


def wild_offsets(offset: np.ndarray) -> np.ndarray:
    """Mark the offsets that lie far beyond all others."""
    distance = np.abs(offset)
    wild = wild_values(distance)
    return wild & (distance > 1.25 * distance[~wild].max())


def far_offset(offset: np.ndarray) -> float:
    """Return the largest distance from the source that is not wild."""
    return float(np.abs(offset[~wild_offsets(offset)]).max())


def edited(data: Data, *, offsets: bool = False) -> Data:
    """Return what a method may fit: `data.recorded`, with a warning and without the wild samples if there are any.

    With `offsets`, a gather's traces at wild offsets are left out too, and moved to the end of the spread so that no
    grid grows to reach them. What is left out is zero and not live; give the mask to `Separation.from_noise`.
    """
    components.require_one(data.headers.get("trid", 1))
    data = data.recorded
    peaks = trace_peaks(data.data)
    usual = _usual_peaks(peaks)
    if (wild := np.flatnonzero(peaks / WILD > usual)).size:
        traces, live = data.data.reshape(len(peaks), -1), data.live.reshape(len(peaks), -1).copy()
        live[wild] &= np.abs(traces[wild]) <= 2 * usual[wild, None]
        first = ", ".join(map(str, np.unravel_index(wild[0], data.shape[:-1])))
        warn(
            f"a spike or burst on trace {first}{f' and {wild.size - 1} more' if wild.size > 1 else ''} is over "
            f"{WILD:g} times as strong as the traces around it; it is left out of the fit, and stays in the signal"
        )
        data = data.with_data(data.data, live=live.reshape(data.shape)).recorded
    if offsets and isinstance(data, Gather) and data.offset is not None and (lost := wild_offsets(data.offset)).any():
        reach = np.abs(data.offset[~lost]).argmax()
        warn(
            f"trace {lost.argmax()} has the offset {data.offset[lost][0]:g} m, far beyond the others, which end at "
            f"{data.offset[~lost][reach]:g} m; it is left as it is"
        )
        offset, live = np.where(lost, data.offset[~lost][reach], data.offset), data.live & ~lost[:, None]
        return data.with_offset(offset).with_data(data.data, live=live).recorded  # type: ignore[return-value]
    return data


def _usual_peaks(peaks: np.ndarray) -> np.ndarray:
    """Return the peak that each trace could have and still be like the others. Dead traces are no evidence."""
    alive, usual = np.flatnonzero(peaks), np.full(len(peaks), np.inf)
    if len(alive) >= 3:
        own = peaks[alive]
        usual[alive] = most = np.sort(own)[-1 - max(len(own) // 10, 1)]
        if own.max() / WILD > most:
            neighbours = sliding_window_view(np.pad(own, 2), 5)[:, [0, 1, 3, 4]]
            usual[alive] = np.maximum(most, np.sort(neighbours)[:, -2])  # One neighbour may be wild too.
    return usual


def usual_peak(samples: np.ndarray) -> float:
    """Return the median peak of the traces that are not silent, or one."""
    peaks = trace_peaks(samples)
    return float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
