"""Trace editing as one step, for a gather or a line."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks, components
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.traces import require_same_sampling
from opdemult.estimates.editing.faults import no_faults
from opdemult.estimates.editing.gain import Gain, find_gain
from opdemult.estimates.editing.names import described, kinds
from opdemult.estimates.editing.repairs import repaired, restored
from opdemult.estimates.editing.search import gather_faults, line_faults
from opdemult.estimates.surface import statics_from_multiples

HEADER = "trace_faults"  # Under this name a block of shots brings its own part of the table along.


@dataclass(frozen=True, eq=False, repr=False)
class Edits:
    """The bad traces that `edit_traces` found. As text it names them.

    ``edits["reversed"]`` marks the traces of one kind: "dead", "noisy", "reversed", "mistimed", "weak", "strong",
    "hum", "burst" or "swell".

    Attributes
    ----------
    recorded : Gather, ShotLine or Shots
        The input.
    faults : numpy.ndarray
        A record for each trace, with the flags ``empty``, ``dead``, ``noisy``, ``hum``, ``burst`` and ``swell``, the
        ``gain``, which is negative for a reversed trace, and the ``delay`` in s.
    gain : object or None
        AGC or balancing, if the traces have had either. As text it says which.
    levels : Gather, ShotLine, Shots or None
        What that gain divided each sample by, if it can be undone.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(24))
    >>> edits = od.processing.edit_traces(shot * np.where(np.arange(24) == 9, -1, 1)[:, None])
    >>> np.flatnonzero(edits["reversed"]), np.allclose(edits.data, shot)
    (array([9]), True)
    """

    recorded: Any
    faults: np.ndarray
    gain: Gain | None = None
    levels: Any = None

    @cached_property
    def changes(self) -> bool:
        """Whether any trace must be put right or left out. One that holds only zeros is left out anyway."""
        return self.levels is not None or self._has_faults

    @property
    def _has_faults(self) -> bool:
        return bool((self.faults != no_faults(1))[~self.faults["empty"]].any())

    @property
    def _has_statics(self) -> tuple[bool, ...]:
        """Whether most traces of a gather have a gain, and whether most have a delay."""
        errors = np.abs(self.faults["gain"]) != 1, self.faults["delay"] != 0
        return tuple(isinstance(self.recorded, Gather) and each.mean() > 0.5 for each in errors)

    @cached_property
    def data(self) -> Any:
        """What methods should work on. Dead and noisy traces are not live, and the rest are without their faults."""
        data = self._each_block(_repaired) if self.changes else self.recorded
        is_scaled, is_shifted = self._has_statics
        if is_scaled:
            data = data.with_headers(igc=-20 * np.log10(np.abs(self.faults["gain"])))
        if is_shifted:
            data = data.with_headers(tstat=data.headers.get("tstat", 0) - 1e3 * self.faults["delay"])
        if isinstance(data, Gather) and self.levels is not None:
            data = rescaled(data, self.levels)
        return data._with(is_edited=True)

    def restore(self, result: Any, *, denoise: bool = True) -> Any:
        """Carry a method's result on `data` back to the traces as they were recorded.

        Each trace keeps its polarity, timing and gain. A noisy one loses what was taken from its neighbours.

        Parameters
        ----------
        result : Separation, Gather, ShotLine or Shots
            A separation, or its signal. The same type is returned. A model and its operators stay those of `data`.
        denoise : bool, optional
            Also remove the hum, and what a noisy trace has in excess of its neighbours.
        """
        if isinstance(result, Separation):
            return result._carried(partial(self._parts, denoise=denoise))
        if not isinstance(self.recorded, Shots):
            require_same_sampling("result", result, self.recorded)
        if not self.changes:
            return result._with(is_edited=self.recorded.is_edited)
        headers = (self.recorded if isinstance(result, Gather) else result).headers  # A line may have been binned.
        return self._each_block(partial(_restored, denoise=denoise), result)._with(headers=headers)

    def warn(self) -> None:
        """Name the bad traces in a `QualityWarning`, if any had to be put right or left out."""
        if self._has_faults:
            warn(f"bad traces were put right for the fit, or left out of it: {self}")

    def require_amplitudes(self) -> None:
        """Raise a `ValueError` if a gain has destroyed the amplitudes from which multiples are predicted."""
        if self.gain is not None and self.gain.is_lost:
            raise ValueError(
                "the traces have had AGC, and it cannot be undone since they were changed afterwards or its window is "
                "of an unknown form. Multiples are predicted from true amplitudes, so give the data before AGC, or use "
                "moveout alone with demultiple's predict=False (--predict false)"
            )

    def _parts(self, result: Separation, denoise: bool) -> dict[str, Any]:
        signal = self.restore(result.signal, denoise=denoise)
        noise = self.recorded - signal if self.changes else self.restore(result.noise)
        return {"signal": signal, "noise": noise, "edits": self}

    def _each_block(self, function: Callable[..., Any], *others: Any) -> Any:
        marked = self.recorded.with_headers(**{HEADER: self.faults})
        if self.levels is not None:
            function, others = partial(_without_gain, function), (self.levels, *others)
        if isinstance(marked, Shots):
            return self.recorded.map(function, marked, *others, label="edits")
        return function(self.recorded, marked, *others)

    def __getitem__(self, kind: str) -> np.ndarray:
        marks = kinds(self.faults)
        return marks[checks.choice("kind", kind, tuple(marks))]

    def __str__(self) -> str:
        gain = [str(self.gain)] if self.gain else []
        return "; ".join([*gain, *described(self.recorded, self.faults)]) or "no bad trace"

    def __repr__(self) -> str:
        return f"Edits({self})"


def edit_traces(data: Gather | ShotLine | Shots, *, keep: ArrayLike = False, gain: bool = True) -> Edits:
    r"""Find dead, noisy, reversed, mistimed, weak and humming traces, channels and shots, from their neighbours.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        Before or after normal moveout. `Shots` are taken block by block.
    keep : bool or array_like of bool, optional
        The traces that are known to be good.
    gain : bool, optional
        First undo AGC or balancing, unless all traces are kept.

    Returns
    -------
    Edits
        Its ``data`` are for a method to work on, and ``restore`` takes the result back to the recorded traces.

    Notes
    -----
    In windows of eight periods, the pairs of traces around each pair vote on a slope :math:`p(t)`. The pair's link is
    the correlation along it, of the traces :math:`u` after balancing:

    .. math:: c_i(\tau) = \int u_i\bigl(t - p(t)\, \Delta x_i\bigr)\, u_{i+1}(t + \tau)\, dt .

    A trace is reversed or mistimed if its link on one side is negative or late, and the other undoes that. It is dead
    or noisy if it is unlike its neighbours and far weaker or stronger. Nothing is blamed where the neighbours
    themselves are unlike. On a line, seven channels vote on each shot in the same way. A shot whose channels all
    continue those of the last has that shot's faults, and only every sixteenth of those is searched again.

    Large statics bend every event alike, so they are solved for from the change of slope between one pair and the next.
    Their smooth part looks like moveout there. At sea it is the one under which the multiples are best predicted.

    AGC divides by the level :math:`p = W d^2`, where :math:`W` is a running mean. Its output :math:`y` thus obeys
    :math:`p = W (y^2 p)`, and :math:`p` is the positive eigenvector. The window is the one that gives all traces one
    eigenvalue. Then, as after balancing, the traces are scaled to be equally strong along the water's hyperbolas.

    Hum is a line at 50 or 60 Hz, or a harmonic, that lasts through the record. It is fitted as a sinusoid. If swell
    or a bias fills a gather's lowest band, that band is set aside, and `restore` puts it back.

    References
    ----------
    Butler and Russell (1993), Subtraction of powerline harmonics from geophysical records, Geophysics 58.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(24))
    >>> od.processing.edit_traces(shot * np.where(np.arange(24) == 9, -1, 1)[:, None])
    Edits(reversed: trace 10)
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    components.require_one(data.headers.get("trid", 1))
    keep = checks.broadcast("keep", keep, data.shape[:-1]).astype(bool)
    edits = Edits(data, faults := no_faults(keep.shape))
    if keep.all():
        return edits
    if gain:
        found, levels = find_gain(data if isinstance(data, Gather) else Shots.of(data))
        edits = Edits(data, faults, found, levels.read() if isinstance(data, ShotLine) and levels else levels)
    data = edits.data
    every = gather_faults(data, alone=True) if isinstance(data, Gather) else line_faults(Shots.of(data))
    if edits.levels is None and (every["hum"] | every["swell"]).mean() > 0.5:  # A steady tone looks like AGC.
        edits = replace(edits, gain=None)
    if any(has := (edits := replace(edits, faults=np.where(keep, faults, every)))._has_statics):
        gain, delay = statics_from_multiples(edits.data)
        every["gain"] *= np.exp(gain * has[0])
        every["delay"] += delay * has[1]
    return replace(edits, faults=np.where(keep, faults, every))


def rescaled(gather: Gather, levels: Gather) -> Gather:
    """Return a gather with the gain in dB that its `levels` have given each trace, in the header ``igc``."""
    return gather.with_headers(igc=20 * np.log10(levels.data.max(axis=1)))


def _without_gain(function: Callable[..., Any], data: Any, marked: Any, levels: Any, *signal: Any) -> Any:
    """Call `_repaired` or `_restored` on true amplitudes, and put the gain back on what the second has removed."""
    true = data.with_data(data.data * levels.data, live=data.live)
    result = function(true, marked, *signal)
    return data.with_data(data.data - (true.data - result.data) / levels.data) if signal else result


def _repaired(data: Any, marked: Any) -> Any:
    samples, live = np.array(data.data), np.array(data.live)
    for shot in _spoilt(marked.headers[HEADER]):
        samples[shot], live[shot] = repaired(data[shot], marked.headers[HEADER][shot])
    return data.with_data(samples, live=live)


def _restored(data: Any, marked: Any, signal: Any, denoise: bool) -> Any:
    samples = np.array(signal.data)
    for shot in _spoilt(marked.headers[HEADER]):
        samples[shot] = restored(data[shot], marked.headers[HEADER][shot], signal.data[shot], denoise)
    return data.with_data(samples)


def _spoilt(faults: np.ndarray) -> list[Any]:
    """Return the index of each shot that has a fault, or of a whole gather."""
    return [slice(None)] if faults.ndim == 1 else np.flatnonzero((faults != no_faults(1)).any(axis=1)).tolist()
