"""Trace header values in SI units, from their bytes and back."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from opdemult.core.errors import warn
from opdemult.core.table import Pick
from opdemult.core.traces import read_only
from opdemult.geometry.projection import DEGREES
from opdemult.io.fields import EXTENSION_NAMES, LENGTHS, SCALAR_OF, SCALED
from opdemult.io.layout import Layout

RAW = "raw"  # the entry that carries each trace's header bytes through selections and sorts
SAMPLING = ("ns", "dt", "delrt")  # a gather has these as n_samples, dt and t0
DEAD = 2  # the value of trid
# Dummy traces, time breaks, uphole traces, sweeps, timing, water breaks, gun signatures, vibrator signals and picks
AUXILIARY = (*range(3, 11), *range(18, 25))
POWERS = (1, 10, 100, 1000, 10_000)


def _tables() -> tuple[np.ndarray, np.ndarray]:
    scalars = np.arange(2**16).astype(np.int16).astype(np.int32)
    standard = np.isin(np.abs(scalars), POWERS)
    # A positive scalar that is no power of ten is junk. A negative one is still a divisor, as in -2 for half metres.
    return np.where(standard & (scalars > 0), scalars, 1).astype(np.int16), standard


MULTIPLIER, IS_STANDARD = _tables()
IS_AUXILIARY, IS_NOT_LIVE = (np.isin(np.arange(2**16), codes) for codes in (AUXILIARY, (DEAD, *AUXILIARY)))


class TraceHeaders(Mapping[str, np.ndarray]):
    """Headers that are decoded when asked for. Decoding all ninety would cost more than reading the samples.

    Those in `extra` have been set since, and count for more than the bytes.
    """

    def __init__(self, raw: np.ndarray, layout: Layout, extra: Mapping[str, np.ndarray] | None = None) -> None:
        self.raw, self.layout, self.extra = read_only(raw), layout, dict(extra or {})
        self.as_read: tuple[Any, ...] | None = None  # offsets, shape, dt and t0, if those are what the bytes say

    def tell_all(self, gather: Any) -> bool:
        """Say whether the bytes are known to describe a gather."""
        stated = self.as_read
        return stated is not None and gather.offset is stated[0] and (gather.shape, gather.dt, gather.t0) == stated[1:]

    def at(self, pick: Pick) -> "TraceHeaders":
        """Return the headers of some of the traces."""
        return TraceHeaders(pick(self.raw), self.layout, {name: pick(values) for name, values in self.extra.items()})

    def __or__(self, values: Mapping[str, np.ndarray]) -> Self:
        other = copy.copy(self)
        other.extra, other.as_read = {**self.extra, **values}, None
        return other

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(name)
        return read_only(self.extra[name] if name in self.extra else self._stored(name))

    def _stored(self, name: str) -> np.ndarray:
        return self.raw if name == RAW else decode(self.raw.view(self.layout.fields), name, self.layout)

    def __contains__(self, name: object) -> bool:
        stored = name in self.layout.fields.fields and name not in SAMPLING and not str(name).endswith("+")  # type: ignore[operator]
        return stored or name == RAW or name in self.extra

    def __iter__(self) -> Iterator[str]:
        return (name for name in (*(self.layout.fields.names or ()), RAW, *self.extra) if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return repr({name: values for name, values in self.items() if name != RAW and values.any()})


def decode(fields: np.ndarray, name: str, layout: Layout) -> np.ndarray:
    """Return a field of structured headers: lengths in m, times in s, and anything else as it is stored."""
    stored = fields[name]
    values = stored.astype(np.float64 if stored.dtype.kind == "f" else np.int64)
    if name in SCALAR_OF:
        multiplier, divisor = _factors(fields[SCALAR_OF[name]], SCALAR_OF[name], layout)
        values = values * multiplier / divisor
    if (rows := extension(fields, name)) is not None:
        values = _extended(fields[name + "+"], rows, values)
        if name == "gelev":  # Whatever needs the receiver's depth takes it from here.
            values = np.where(values == 0, 0.0 - decode(fields, "rdepth", layout) / layout.metres, values)
    elif name == "rdepth" and all(name != field[0] for field in layout.moved):
        values = _extended(stored, np.isin(fields["name+"], EXTENSION_NAMES), 0.0)
    return values * _unit(name, layout) if name in LENGTHS or name in SCALAR_OF else values


def _extended(extended: np.ndarray, rows: np.ndarray, others: Any) -> np.ndarray:
    if extended.dtype.kind == "f":  # Junk bits make floats that are absurdly large or small, or none at all.
        with np.errstate(invalid="ignore"):
            rows = rows & (np.abs(extended) > 1e-9) & (np.abs(extended) < 1e12)
    return np.where(rows & (extended != 0), extended, others)


def store(fields: np.ndarray, changes: Mapping[str, np.ndarray], layout: Layout, *, rescale: bool = True) -> None:
    """Set fields from values in SI units. With `rescale`, a scalar changes if its values would not fit it."""
    groups = {SCALAR_OF.get(name, name) for name in changes} & SCALED.keys()
    kept = {name: decode(fields, name, layout) for scalar in groups for name in SCALED[scalar]}
    if not layout.is_segy:  # SU keeps d1 and f1 in these bytes, which a new scalar must leave alone.
        kept = {name: values for name, values in kept.items() if name not in ("cdpx", "cdpy")}
    kept |= changes
    for name, values in changes.items():
        if name not in SCALAR_OF:
            _put(fields, name, values / _unit(name, layout) if name in LENGTHS else values, excused=name in LENGTHS)
    for scalar in groups:
        wanted = {name: kept[name] / _unit(name, layout) for name in SCALED[scalar] if name in kept}
        if rescale and (scalar != "sctrh" or layout.time_scalar):
            fields[scalar] = _choose_scalar(fields, scalar, wanted, layout)
        multiplier, divisor = _factors(fields[scalar], scalar, layout)
        for name, values in wanted.items():
            excused = name in LENGTHS or name == "delrt" or layout.time_scalar
            _put(fields, name, values * divisor / multiplier, exact=values, excused=excused)


def coordinate_step(scalco: np.ndarray, layout: Layout) -> np.ndarray:
    """Return the least change that a coordinate can make under each scalar, in the unit that `decode` gives."""
    multiplier, divisor = _factors(scalco.astype(np.int16), "scalco", layout)
    return _unit("cdpx", layout) * multiplier / divisor


def auxiliary(trid: np.ndarray, layout: Any) -> np.ndarray:
    """Mark the traces that are no seismic data. A file in which none is may not mean it."""
    return IS_AUXILIARY[trid.astype(np.uint16)] & getattr(layout, "has_live_traces", True)


def any_set(fields: np.ndarray, *names: str) -> bool:
    """Say whether any of some fields is not zero in any trace."""
    extensions = ((name, extension(fields, name)) for name in names)
    return any(fields[name].any() or (rows is not None and fields[name + "+"][rows].any()) for name, rows in extensions)


def _factors(scalars: np.ndarray, scalar: str, layout: Layout) -> tuple[Any, Any]:
    if scalar == "sctrh":
        if not layout.time_scalar:
            return 1, 1
        scalars = np.where(IS_STANDARD[scalars], scalars, 1)
    return MULTIPLIER[scalars], np.maximum(-scalars.astype(np.int32), 1)


def _unit(name: str, layout: Layout) -> float:
    if name in SCALED["scalco"]:
        return 1.0 if layout.projection else layout.metres * layout.map_scale
    if name == "offset":
        return layout.metres * layout.offset_scale
    return layout.metres if name in LENGTHS else 1e-3


def extension(fields: np.ndarray, name: str) -> np.ndarray | None:
    """Return which traces have an extension that may repeat the field."""
    return np.isin(fields["name+"], EXTENSION_NAMES) if name + "+" in (fields.dtype.fields or ()) else None


def _choose_scalar(fields: np.ndarray, scalar: str, wanted: Mapping[str, np.ndarray], layout: Layout) -> np.ndarray:
    """Return the present scalars if they hold the values exactly, else the coarsest that do, else the finest."""
    whole = [name for name in wanted if fields.dtype[name].kind != "f"]
    values = np.array([np.broadcast_to(wanted[name], fields.shape) for name in whole])
    limits = np.array([np.iinfo(fields.dtype[name]).max for name in whole])
    degrees = scalar == "scalco" and (fields["counit"] == DEGREES).any() and np.abs(values).max() <= 360
    best, error = None, 0.0
    for value in (None, 1, *(-power for power in POWERS[1:]), *POWERS[1:]):
        if best is not None and (error < (1e-7 if degrees else 1e-4) or (value or 0) > 1):
            break
        candidate = fields[scalar] if value is None else np.full(fields.shape, value, np.int16)
        multiplier, divisor = _factors(candidate, scalar, layout)
        counts = values * divisor / multiplier
        if (np.abs(counts).reshape(len(whole), -1).max(axis=1) <= limits).all():
            best, error = candidate, np.abs(np.rint(counts) * multiplier / divisor - values).max()
    if degrees and error > 1e-6:
        loss = "coordinates in degrees keep four decimals, or about 10 m; arc seconds (counit 2) keep millimetres"
        if not layout.projection:  # Those that came from a file had no more.
            raise ValueError(f"{loss}, so give those, or round the degrees")
        warn(loss)
    if error > 0.5:
        raise ValueError(f"{', '.join(whole)} share one scalar, which the largest makes too coarse for the others")
    return fields[scalar] if best is None else best


def _put(fields: np.ndarray, name: str, values: np.ndarray, exact: np.ndarray | None = None, *, excused: bool) -> None:
    if (rows := extension(fields, name)) is not None:
        fields[name + "+"] = np.where(
            rows & (fields[name + "+"] != 0), values if exact is None else exact, fields[name + "+"]
        )
    if fields.dtype[name].kind != "f":
        # Lengths and the delay are judged by what they are for, and a scalar has said what it cannot hold.
        if not excused and np.abs(np.rint(values) - values).max() > 1e-3:
            warn(f"the header {name!r} holds whole numbers in this file, so its fractions are rounded")
        values, limits = np.rint(values), np.iinfo(fields.dtype[name])
        if not (limits.min <= np.min(values) and np.max(values) <= limits.max):
            raise ValueError(
                f"the header {name!r} would run from {np.min(values):g} to {np.max(values):g} in the file's units, "
                f"which its {limits.bits} bits cannot hold; give lengths in m and times in s"
            )
    fields[name] = values
