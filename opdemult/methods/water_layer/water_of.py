"""The water layer of some data: its sea measured if need be, and the signs that it does not suit the method."""

from typing import Any

import numpy as np

from opdemult.core.errors import quietly, warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import usual_step
from opdemult.estimates.sea import sampled, with_spreading
from opdemult.estimates.sea_floor import estimate_water
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.marine_checks import holds_multiples, warn_of_aliasing, warn_of_gap
from opdemult.geometry.sea import Sea
from opdemult.geometry.water_model import WaterModel


def water_of(data: Any, sea: Sea, *options: Any) -> tuple[Sea, WaterModel | None]:
    """Return the whole sea, and `WaterModel.of` it and some options, or None if the data hold no multiples."""
    if isinstance(data, Gather):
        require_offsets(data, min_traces=3)
    some, spectrum = sampled(data)
    if not some.data.any():
        return sea, None
    given, sea = sea, estimate_water(data, sea, marine=True)
    if given.water_depth is None and sea.floor_time < PULSE * spectrum.period:
        # A floor within the wavelet predicts the primaries themselves, so the data must show that it is there.
        with quietly():
            sea = estimate_water(data, given)
    if sea.is_land:
        warn("there is no water, so there are no water-layer multiples to remove; check water_depth")
        return sea, None
    sea = with_spreading(data, sea, some, spectrum)
    water, velocity = WaterModel.of(data, sea, some, spectrum, *options), sea.velocity
    depth = water.floor.depth if isinstance(data, Gather) else water.floor(data.source_x)
    warn_of_gap(some, float(np.median(depth)), "the floor's own will stay on the near traces, but peg-legs suffer less")
    if isinstance(water.grid, LineGrid):
        warn_of_aliasing(water.spectrum, (0, np.inf), water.grid.spacing, velocity)
    else:
        spacing, advice = usual_step(np.unique(data.offset)), "use radon_interpolate first"
        warn_of_aliasing(water.spectrum, (0, np.inf), spacing, velocity, advice)
    return sea, water if holds_multiples(water.timed(some), 2 * depth.min() / velocity) else None
