"""Stacking velocity as a function of time, and of position along a line."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array
from opdemult.core.gather import Gather
from opdemult.core.scattered import neighbours
from opdemult.core.traces import Frozen, read_only

LATEST_PICK = 60.0  # s; anything later is in milliseconds
Interpolation: TypeAlias = Literal["velocity", "sloth"]

SHOWN_PICKS = 8


class Velocity(Frozen):
    """A stacking velocity function: linear between picks, and constant beyond them.

    Parameters
    ----------
    time : array_like
        Zero-offset two-way times of the picks in s, increasing.
    velocity : array_like
        The velocity at each pick in m/s. If it or `eta` is a tensor, `operators.NormalMoveout` passes gradients to it.
    eta : float or array_like, optional
        Anellipticity, for all picks or for each. Without it moveout is hyperbolic.

    Examples
    --------
    >>> float(od.Velocity([0, 2], [1500, 2500])(1.0))
    2000.0
    """

    time: np.ndarray
    velocity: np.ndarray
    eta: np.ndarray | None
    _tensors: tuple[Array, Array] = None, None  # The velocity and eta, where they were given as tensors.

    def __init__(self, time: ArrayLike, velocity: ArrayLike, *, eta: ArrayLike | None = None) -> None:
        if arrays.is_tensor(velocity) or arrays.is_tensor(eta):
            check = partial(checks.broadcast, shape=checks.increasing("time", time).shape)
            given = {"velocity": velocity, "eta": eta}.items()
            tensors = [arrays.parameter(check, name, each) if arrays.is_tensor(each) else None for name, each in given]
            vars(self).update(_tensors=tuple(tensors))
            velocity, eta = arrays.host(velocity), arrays.host(eta)
        times, speeds = checks.increasing("time", time), checks.velocities("velocity", velocity)
        if speeds.size != times.size:
            raise ValueError(f"there are {times.size} times but {speeds.size} velocities; give one for each")
        if times[-1] > LATEST_PICK:
            raise ValueError(f"time reaches {times[-1]:g}, which looks like milliseconds; give it in seconds")
        if eta is not None:
            eta = read_only(checks.broadcast("eta", eta, times.shape).astype(np.float64))
            if eta.min() <= -0.5 or eta.max() > 2:
                raise ValueError(f"eta must be a fraction in (-0.5, 2], but runs from {eta.min():g} to {eta.max():g}")
        vars(self).update(time=read_only(times), velocity=read_only(speeds), eta=eta)

    def __call__(self, time: ArrayLike) -> np.ndarray:
        """Return the velocity in m/s at times in s."""
        return np.interp(np.asarray(time, float), self.time, self.velocity)

    def eta_at(self, time: ArrayLike) -> np.ndarray:
        """Return the anellipticity at times in s, which is zero for a hyperbolic function."""
        return np.interp(np.asarray(time, float), self.time, 0 * self.time if self.eta is None else self.eta)

    def __repr__(self) -> str:
        picks = [f"{time:g} s: {velocity:.0f} m/s" for time, velocity in zip(self.time, self.velocity)]
        if len(picks) > SHOWN_PICKS:
            picks[1:-1] = [f"{len(picks) - 2} more picks"]
        return f"Velocity({', '.join(picks)}{'' if self.eta is None else ', with eta'})"


class VelocityField(Frozen):
    """Velocity functions along a line or over an area: linear between picked locations, and constant beyond them.

    Parameters
    ----------
    functions : mapping of int to Velocity
        The function picked at each CDP number.
    interpolation : {"velocity", "sloth"}, optional
        What is linear between locations: the velocity, or one over its square, as in Seismic Unix's ``sunmo``.
        Midway between 2000 and 3000 m/s they give 2500 and 2353.
    n_crosslines, first_cdp : int, optional
        For a 3-D survey, how far the CDP number steps from one inline to the next, and the number at the start of an
        inline. The field is then linear in both directions, on triangles between the locations.

    Examples
    --------
    >>> field = od.VelocityField({100: od.Velocity([0], [1500]), 300: od.Velocity([0], [1700])})
    >>> field.at(200)
    Velocity(0 s: 1600 m/s)
    """

    functions: Mapping[int, Velocity]
    interpolation: Interpolation = "velocity"
    n_crosslines: int | None = None
    first_cdp: int = 1

    def __init__(
        self,
        functions: Mapping[int, Velocity],
        *,
        interpolation: Interpolation = "velocity",
        n_crosslines: int | None = None,
        first_cdp: int = 1,
    ) -> None:
        if not functions:
            raise ValueError("functions is empty; give at least one CDP number with its Velocity")
        for cdp, function in functions.items():
            checks.number("each CDP number", cdp)
            checks.instance(f"the function at CDP {cdp}", function, Velocity)
        checks.choice("interpolation", interpolation, get_args(Interpolation))
        vars(self).update(functions=dict(sorted(functions.items())), interpolation=interpolation)
        if n_crosslines is not None:
            vars(self).update(n_crosslines=checks.count("n_crosslines", n_crosslines), first_cdp=first_cdp)

    def at(self, cdp: float) -> Velocity:
        """Return the function at a CDP number."""
        numbers = np.array([checks.number("cdp", cdp), *self.functions]) - self.first_cdp
        places = (
            np.c_[numbers, 0 * numbers] if self.n_crosslines is None else np.c_[np.divmod(numbers, self.n_crosslines)]
        )
        everywhere = list(self.functions.values())
        blend = [
            (everywhere[index], weight) for index, weight in zip(*neighbours(places[1:], places[0])) if weight > 1e-12
        ]
        if len(blend) == 1:
            return blend[0][0]
        time = np.unique(np.concatenate([function.time for function, _ in blend]))
        power = -2 if self.interpolation == "sloth" else 1
        if power != 1:  # That mean is curved between picks, and eight chords follow it to about a part in ten thousand.
            time = np.unique(np.interp(np.arange(8 * time.size - 7) / 8, np.arange(time.size), time))
        hyperbolic = all(function.eta is None for function, _ in blend)
        eta = None if hyperbolic else sum(weight * function.eta_at(time) for function, weight in blend)
        mean = sum(weight * function(time) ** power for function, weight in blend)
        return Velocity(time, mean ** (1 / power), eta=eta)

    def __repr__(self) -> str:
        first, last = min(self.functions), max(self.functions)
        where = (
            f"1 function, CDP {first}" if first == last else f"{len(self.functions)} functions, CDP {first} to {last}"
        )
        return f"VelocityField({where})"


VelocityLike: TypeAlias = float | Velocity | VelocityField


def as_velocity(value: VelocityLike, gather: Gather | None = None, *, name: str = "velocity") -> Velocity:
    """Return the function that a number, a function or a field gives for a gather."""
    if isinstance(value, Velocity):
        return value
    if not isinstance(value, VelocityField):
        if np.ndim(value):
            raise TypeError(f"{name} must be a number, a Velocity or a VelocityField; use Velocity(time, velocity)")
        return Velocity([0.0], arrays.parameter(checks.velocity, name, value))
    if len(value.functions) == 1:
        return next(iter(value.functions.values()))
    if gather is None or "cdp" not in gather.headers:
        raise ValueError(f"{name} varies along the line, but there is no cdp header to look it up by; use .at(cdp)")
    return value.at(float(np.median(gather.headers["cdp"])))
