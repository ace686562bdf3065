"""What a gather and a line have in common: immutable traces on one time axis, with headers."""

import copy
from collections.abc import Mapping
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that cannot be written to, leaving the caller's array as it is."""
    view = array.view()
    view.flags.writeable = False
    return view


class Frozen:
    """An object whose attributes are set once, through ``vars(self)``."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(
            f"a {type(self).__name__} cannot be changed; make a new one instead of setting {name}"
        )


class Traces(Frozen):
    """Traces with time on the last axis. Subclasses add the geometry."""

    _axes: ClassVar[tuple[str, ...]]
    data: np.ndarray
    dt: float
    t0: float
    headers: Mapping[str, np.ndarray]
    origin: Any

    def __init__(
        self,
        data: ArrayLike,
        *,
        dt: float,
        t0: float,
        headers: Mapping[str, ArrayLike] | None,
        live: ArrayLike | None,
        origin: Any,
    ) -> None:
        array = checks.samples("data", data)
        if array.ndim != len(self._axes):
            raise ValueError(f"data must have the shape ({', '.join(self._axes)}), not {array.shape}")
        vars(self).update(
            data=read_only(array),
            dt=checks.interval(dt),
            t0=checks.number("t0", t0),
            headers={name: _header(name, values, array.shape[:-1]) for name, values in (headers or {}).items()},
            origin=origin,
        )
        if live is not None:
            vars(self)["live"] = _live_mask(live, array.shape)

    @cached_property
    def live(self) -> np.ndarray:
        """Which samples were recorded: by default all but dead traces and each trace's leading zeros."""
        nonzero = self.data != 0
        first = np.where(nonzero.any(axis=-1), nonzero.argmax(axis=-1), self.n_samples).astype(np.int32)
        return read_only(np.arange(self.n_samples, dtype=np.int32) >= first[..., None])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the samples."""
        return self.data.shape

    @property
    def dtype(self) -> np.dtype:
        """float32 or float64."""
        return self.data.dtype

    @property
    def n_samples(self) -> int:
        """The number of samples in a trace."""
        return self.data.shape[-1]

    @property
    def time(self) -> np.ndarray:
        """The time of each sample, in s."""
        return self.t0 + self.dt * np.arange(self.n_samples)

    def with_data(self, data: ArrayLike, *, live: ArrayLike | None = None) -> Self:
        """Return the same geometry and headers with other samples.

        Parameters
        ----------
        data : array_like
            New samples, of the same shape.
        live : array_like of bool, optional
            A new mask of recorded samples, or of recorded traces. By default the present one is carried along.
        """
        array = checks.samples("data", data)
        if array.shape != self.shape:
            raise ValueError(f"data must keep the shape {self.shape}, not {array.shape}")
        other = copy.copy(self)
        vars(other).update(data=read_only(array), live=self.live if live is None else _live_mask(live, self.shape))
        return other

    def _describe_time(self) -> str:
        return f"{self.n_samples} samples, {self.t0:g} to {self.time[-1]:g} s at {self.dt * 1e3:g} ms, {self.dtype}"


def _live_mask(live: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    mask = checks.real("live", live).astype(bool, copy=False)
    return checks.broadcast("live", mask[..., None] if mask.shape == shape[:-1] else mask, shape)


def _header(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values)
    if array.shape not in ((), shape):
        raise ValueError(f"header {name!r} needs one value a trace, the shape {shape}, not {array.shape}")
    return np.broadcast_to(array, shape)


def require_same_sampling(name: str, other: Any, data: Traces) -> None:
    """Require `other` to be of the same type, shape and time axis as `data`."""
    checks.instance(name, other, type(data))
    if other.shape != data.shape:
        raise ValueError(f"{name} has the shape {other.shape}, but the data have {data.shape}")
    if not np.isclose(other.dt, data.dt, rtol=1e-6, atol=0) or abs(other.t0 - data.t0) > 1e-3 * data.dt:
        raise ValueError(
            f"{name} is sampled with dt={other.dt:g} s from t0={other.t0:g} s, but the data with "
            f"dt={data.dt:g} s from t0={data.t0:g} s; resample it first"
        )
