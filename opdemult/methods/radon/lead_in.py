"""Room above a record that starts among its events, for the curves of those whose zero-offset times are earlier."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.gather import Gather
from opdemult.core.panel import Panel
from opdemult.core.separation import Separation
from opdemult.core.start_time import StartTime
from opdemult.estimates.moveout import ResidualMoveout
from opdemult.operators.base import product
from opdemult.operators.moveout.resampling import Resampling


def lead_in(residual: ResidualMoveout, moveout: float) -> int:
    """Return how many samples are missing above a gather. `moveout` is the most in s at its farthest trace."""
    if not residual.starts_late:
        return 0
    gather = residual.gather
    corrected = 0 if residual.velocity is None else residual.far / residual.primaries(gather.t0)
    return int(min(gather.t0, max(moveout, corrected)) / gather.dt)


def with_lead_in(
    method: Callable[..., Separation[Gather]],
    gather: Gather,
    count: int,
    predicted: Gather | None,
    settings: dict[str, Any],
    cut_values: Callable[[Any], np.ndarray],
) -> Separation[Gather]:
    """Run a demultiple with so many dead samples on top. Only its model and operators keep them."""

    def longer(values: np.ndarray, mode: Any = "constant") -> np.ndarray:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(count, 0)], mode)

    def extended(own: Gather) -> Gather:
        axes: dict[str, Any] = {"dt": own.dt, "t0": own.t0 - count * own.dt, "live": longer(own.live)}
        return Gather(longer(own.data), offset=own.offset, azimuth=own.azimuth, headers=own.headers, **axes)

    def longer_cut(cut: Any) -> np.ndarray:
        return longer(values, "edge") if (values := cut_values(cut)).size > 1 else values

    def cropped(whole: Separation[Gather], cut: Any, **extra: Any) -> Separation[Gather]:
        def panel() -> Panel:
            own: Any = whole.panel
            return replace(own, data=own.data[:, count:], time=gather.time, noise_mask=own.noise_mask[:, count:])

        rows = np.indices(gather.shape)[1] + count
        crop = partial(Resampling, rows, n_samples=count + gather.n_samples, dtype=gather.dtype)
        return Separation(
            *(gather.with_data(part.data[:, count:]) for part in (whole.signal, whole.noise)),
            operator=whole.operator,
            model=whole.model,
            solution=lambda: whole.solution,  # type: ignore[arg-type, return-value]
            panel=panel,
            noise_operator=lambda: product(crop(), whole.noise_operator),
            settings=whole.settings | {"cut": cut_values(cut).squeeze()[()]},
            **extra,
        )

    def recut(cut: Any, start_time: StartTime) -> Separation[Gather]:
        return cropped(first.recut(longer_cut(cut), start_time=start_time), cut)

    given = settings | {"cut": longer_cut(settings["cut"]), "predicted": predicted and extended(predicted)}
    first = method(extended(gather)._with(is_edited=True), **given)
    return cropped(first, settings["cut"], recut=recut)
