"""What the demultiple command settles once for a file of CMP gathers, so that neighbours are treated alike."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage

from opdemult.cli import methods, velan
from opdemult.cli.survey_picks import Numbering
from opdemult.core.gather import Gather
from opdemult.core.outliers import edited
from opdemult.core.spectrum import dominant_period
from opdemult.core.velocity import Velocity
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.editing.edits import edit_traces
from opdemult.estimates.moveout import first_strong_time
from opdemult.estimates.sea import estimate_sea
from opdemult.estimates.sea_floor import depth_at, estimate_water
from opdemult.estimates.velocity import analyse
from opdemult.flows.gather import LEAST_FOLD
from opdemult.flows.options import OF_THE_SEA, Options
from opdemult.geometry.sea import Sea
from opdemult.io.gathers import GatherIndex
from opdemult.processing.offset_correction import OffsetCorrection

VOTERS = 5  # The gathers that settle what holds for the whole file.


def between_gathers(
    arguments: argparse.Namespace,
    given: Options,
    gathers: GatherIndex,
    numbering: Numbering,
    correction: OffsetCorrection,
) -> dict[str, Any]:
    """Return one sea for the file, and velocities that are smooth along the line or over the area."""
    chosen = numbering.locations(gathers.keys[:, 0], gathers.fold)
    voters = chosen[len(chosen) // VOTERS // 2 :: max(len(chosen) // VOTERS, 1)]

    def at(places: list[int], function: Any) -> dict[int, Any]:
        return velan.at_locations(gathers, places, lambda gather: function(usable(gather)), quiet=True)

    def usable(gather: Gather) -> Gather:
        gather = correction.apply(gather)
        return edited(edit_traces(gather, keep=given.edit is False, gain=not given.corrected).data, offsets=True)

    def sea_at(gather: Gather) -> Sea:
        return o.sea(depth_at(gather, numbering.depth_at(o.water_depth, gather)))

    def depth_of(gather: Gather) -> Any:
        if o.corrected:
            return round(sea_at(gather).velocity * first_strong_time(gather) / 2, 1)
        return estimate_water(gather, sea_at(gather)).water_depth

    def velocity_of(gather: Gather) -> Velocity:
        after_srme = o.predict is False and gathers.file.is_three_d()
        return analyse(gather, sea_at(gather), predict=not after_srme)[0]

    if not gathers.keys.any():
        methods.say(arguments, "with no CMP numbers, this is taken as one gather")
    o = given
    if o.corrected is None:
        votes = at(voters, _is_flat) if o.velocity is None and not o.predict else {}
        o = replace(o, corrected=2 * sum(votes.values()) > len(votes))
        if o.corrected:
            methods.say(arguments, "the primaries are flat, so the gathers are taken to have had normal moveout")
    if not o.corrected:
        measure = estimate_water if o.predict is False else lambda gather, sea: estimate_sea(gather, sea=sea)
        seas = [sea for sea in at(voters, lambda gather: measure(gather, sea_at(gather))).values() if sea.floor_time]
        o = replace(o, **{name: _middle([getattr(sea, name) for sea in seas]) for name in OF_THE_SEA[1:] if seas})
    if o.water_depth is None:
        o = replace(o, water_depth=_steady(at(chosen, depth_of), numbering))
    if o.velocity is None and not o.corrected:
        if functions := at(chosen, velocity_of):
            o = replace(o, velocity=numbering.smooth_field(functions))
            methods.say(arguments, f"velocities from {len(functions)} of {len(gathers)} gathers")
        elif gathers.fold.max() >= LEAST_FOLD and (o.predict is False or not o.water_depth):
            raise ValueError(
                f"{arguments.source}: no event is coherent along a hyperbola, so there are no velocities. Give "
                "--corrected if the data have had normal moveout, --length-unit ft if they are in feet, or --velocity"
            )
    return {name: value for name, value in o.keywords().items() if value is not getattr(given, name)}


def _is_flat(gather: Gather) -> bool:
    return bool(is_corrected(gather, dominant_period(gather.data, gather.dt)))


def _middle(values: list[Any]) -> Any:
    return None if None in values else sorted(values)[(len(values) - 1) // 2]


def _steady(depths: dict[int, float], numbering: Numbering) -> dict[int, float] | float:
    """Let a pick that went astray give way to its neighbours, and a slope stay as it is. Land has the depth zero."""
    at_sea = {cdp: depth for cdp, depth in depths.items() if depth}
    steady: dict[int, float] = {}
    for row in numbering.inlines(at_sea):
        steady |= dict(zip(row, scipy.ndimage.median_filter(np.array([*row.values()]), 3, mode="nearest").tolist()))
    return steady if 2 * len(at_sea) > len(depths) else 0.0
