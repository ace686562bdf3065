"""Bad traces in words, under the numbers that a processor would look them up by."""

from collections.abc import Iterator
from typing import Any

import numpy as np

NAMED = 8  # The most of one kind that are listed.


def kinds(faults: np.ndarray) -> dict[str, np.ndarray]:
    """Mark the traces that have each kind of fault."""
    usable, size = ~faults["dead"] & ~faults["noisy"], np.abs(faults["gain"])
    return {
        "dead": faults["dead"],
        "noisy": faults["noisy"] & ~faults["dead"],
        "reversed": usable & (faults["gain"] < 0),
        "mistimed": usable & (faults["delay"] != 0),
        "weak": usable & (size < 1 / 2),
        "strong": usable & (size > 2),
        "hum": faults["hum"],
        "burst": usable & faults["burst"],
        "swell": usable & faults["swell"],
    }


def described(data: Any, faults: np.ndarray) -> Iterator[str]:
    """Name the shots, channels and traces of each kind, by ``fldr`` and ``tracf`` or else counting from one."""
    real = np.broadcast_to(data.headers.get("trace_index", 0) >= 0, faults.shape)  # The rest pad a line.
    if faults.ndim == 1 and (gain := 20 * np.log10(np.abs(faults["gain"]))).astype(bool).mean() > 0.5:
        yield f"uneven gain: every trace ({gain.std():.1f} dB RMS)"
    for kind, marked in kinds(faults).items():
        if (marked := marked & real).any():
            places = _in_gather(data, marked) if marked.ndim == 1 else _in_line(data, marked, real)
            names = [name + _amount(kind, faults[where][marked[where]]) for name, where in places[:NAMED]]
            names = (
                ["every trace"]
                if (marked | faults["dead"] | faults["noisy"])[real].all() and marked.sum() > NAMED
                else names
            )
            more = f" and {len(places) - NAMED} more" if len(names) == NAMED < len(places) else ""
            yield f"{kind}: {', '.join(names)}{more}"


def _in_gather(data: Any, marked: np.ndarray) -> list[tuple[str, Any]]:
    shot, channel = (np.broadcast_to(data.headers.get(name, 0), marked.shape) for name in ("fldr", "tracf"))
    return [
        (f"channel {channel[row]} of shot {shot[row]}" if shot[row] and channel[row] else f"trace {row + 1}", [row])
        for row in np.flatnonzero(marked)
    ]


def _in_line(data: Any, marked: np.ndarray, real: np.ndarray) -> list[tuple[str, Any]]:
    shot, channel = (_numbers(data.headers.get(name, 0) * real, axis) for axis, name in enumerate(("fldr", "tracf")))
    shots = marked.sum(axis=1) > 0.75 * real.sum(axis=1)
    rest, real = marked & ~shots[:, None], real & ~shots[:, None]
    channels = rest.sum(axis=0) > np.maximum(real.sum(axis=0) / 2, 1)
    return [
        *((f"shot {shot[row]}", row) for row in np.flatnonzero(shots)),
        *((f"channel {channel[column]}", np.s_[:, column]) for column in np.flatnonzero(channels)),
        *((f"channel {channel[j]} of shot {shot[i]}", ([i], [j])) for i, j in np.argwhere(rest & ~channels)),
    ]


def _numbers(header: np.ndarray, axis: int) -> np.ndarray:
    numbers = header.max(axis=1 - axis)
    return numbers if np.unique(numbers).size == numbers.size and numbers.all() else 1 + np.arange(numbers.size)


def _amount(kind: str, faults: np.ndarray) -> str:
    if kind == "mistimed":
        delay = 1e3 * np.median(faults["delay"])
        return f" ({abs(delay):.3g} ms {'late' if delay > 0 else 'early'})"
    return f" ({20 * np.log10(np.median(np.abs(faults['gain']))):+.0f} dB)" if kind in ("weak", "strong") else ""
