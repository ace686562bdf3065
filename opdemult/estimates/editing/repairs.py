"""Taking known faults out of traces, and carrying a result back to the traces as they were recorded."""

from typing import Any

import numpy as np

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather
from opdemult.estimates.editing.faults import FEWEST
from opdemult.estimates.editing.hum import find_hum
from opdemult.estimates.editing.neighbours import Neighbours, in_band
from opdemult.estimates.editing.search import bursts_in, side_by_side, swell_of
from opdemult.estimates.editing.statics import advanced
from opdemult.estimates.near_traces import reflection_period


def repaired(gather: Gather, faults: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples without their faults, and which are live."""
    samples = _without_hum(gather, faults)
    if faults["swell"].any():
        samples = samples - swell_of(gather.with_data(samples)) * faults["swell"][:, None]
    quiet, samples, live = gather.with_data(samples), samples / faults["gain"][:, None], gather.live.copy()
    if (late := np.flatnonzero(faults["delay"])).size:
        samples[late], live[late] = advanced(samples[late] * live[late], live[late], faults["delay"][late] / gather.dt)
    if faults["burst"].any():
        live &= ~(bursts_in(quiet.recorded, faults, reflection_period([quiet]) / gather.dt) & faults["burst"][:, None])
    return samples, live & ~(faults["dead"] | faults["noisy"])[:, None]


def restored(gather: Gather, faults: np.ndarray, signal: Any, denoise: bool) -> np.ndarray:
    """Return the recorded samples less what a method took from the `repaired` ones, and perhaps less hum and bursts."""
    samples, live = repaired(gather, faults)
    noise = (samples - signal) * live
    if faults["noisy"].any() and live.any(axis=1).sum() >= FEWEST:
        shared, excess = _from_neighbours(gather.with_data(samples, live=live), noise, faults["noisy"])
        noise[faults["noisy"]] = shared + denoise * excess
    if (late := np.flatnonzero(faults["delay"])).size:
        noise[late] = advanced(noise[late], np.ones_like(live[late]), -faults["delay"][late] / gather.dt)[0]
    return (_without_hum(gather, faults) if denoise else gather.data) - noise * faults["gain"][:, None] * gather.live


def _without_hum(gather: Gather, faults: np.ndarray) -> np.ndarray:
    if not faults["hum"].any():
        return gather.data
    return gather.data - find_hum(gather.recorded.data, gather.live, gather.dt) * faults["hum"][:, None]


def _from_neighbours(gather: Gather, noise: np.ndarray, noisy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what to take from the noisy traces: the `noise` of their neighbours, and what they have in excess."""
    order, offset = side_by_side(gather)
    distance, good = np.abs(offset), order[np.asarray(gather.live.any(axis=1))[order]]
    period = reflection_period([gather[good].with_offset(offset[good])]) / gather.dt
    banded, step = in_band(gather.data[good], period)
    around = Neighbours(banded, gather.live[good, ::step], distance[good], period / step)
    place = np.zeros(gather.n_traces, int)
    place[order] = np.arange(order.size)
    pair = np.clip(np.searchsorted(place[good], place[noisy]) - 1, 0, good.size - 2)
    gaps = [distance[noisy] - distance[good[pair + side]] for side in (0, 1)]
    share = (gaps[0] ** 2 / (gaps[0] ** 2 + gaps[1] ** 2 + 1e-30))[:, None]

    def sides(samples: np.ndarray) -> list[np.ndarray]:
        return [around.moved(samples[good[pair + side]], pair, gaps[side], step) for side in (0, 1)]

    (before, after), (first, second) = sides(gather.recorded.data), sides(noise)
    excess = gather.data[noisy] - before - share * (after - before)
    # The two sides disagree by more than a good trace would with their mean.
    doubt, found = (local_power(each, [4 * period]) for each in (after - before, excess))
    return first + share * (second - first), excess * (1 - doubt / np.maximum(found, doubt + 1e-300)) ** 2
