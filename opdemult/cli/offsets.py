"""A file's offsets, checked against the arrivals in a few of its gathers before a command relies on them."""

import argparse

import numpy as np

from opdemult.cli import inputs
from opdemult.core.components import first_component
from opdemult.core.errors import quietly, warn
from opdemult.core.gather import Gather
from opdemult.core.outliers import far_offset
from opdemult.estimates.near_traces import reflection_period
from opdemult.estimates.offset_check import check_offsets
from opdemult.estimates.offsets import likeliest_scale
from opdemult.flows.offsets import warn_of_correction
from opdemult.flows.options import Options
from opdemult.geometry.binning import FOOT
from opdemult.geometry.sea import WATER_VELOCITY
from opdemult.io import headers
from opdemult.io.decoding import header_bytes_of
from opdemult.io.gathers import GatherIndex
from opdemult.io.trace_file import TraceFile
from opdemult.io.writing import PIPE
from opdemult.processing.offset_correction import OffsetCorrection

SAMPLED = 3  # gathers
NEIGHBOURS = 1024  # The traces to either side of one, among which those of its gather are looked for.


def settle_unit(arguments: argparse.Namespace) -> None:
    """Take lengths as feet if the arrivals say so. Refuse a spread that looks like feet, if they say nothing."""
    overrides = inputs.overrides_from(arguments)
    if arguments.source == PIPE or overrides.length_unit or overrides.offset not in (None, "coordinates"):
        return
    with quietly():  # The run itself says what is wrong with the file.
        file = TraceFile(arguments.source, overrides)
        is_raw = getattr(arguments, "water_depth", None) != 0 and not getattr(arguments, "corrected", False)
        gathers = some_gathers(file) if is_raw else []
    scales = [likeliest_scale(gather, reflection_period(gathers), WATER_VELOCITY) for gather in gathers]
    units = [scale and scale[0] for scale in scales]
    if 1 in units:
        return
    if 2 * units.count(FOOT) > len(units) and file.layout.length_unit == "m":
        warn(f"{file.name}: waves cross the spread as in water only if lengths are in feet, so they are taken as feet")
        arguments.length_unit = "ft"
    elif doubt := inputs.feet_doubt(file, far_offset(headers.decode(file.probe(), "offset", file.layout))):
        raise ValueError(f"{file.name}: {doubt}")


def some_gathers(file: TraceFile) -> list[Gather]:
    """Return shots or CMPs from along a file, as it is sorted, without indexing all of it."""
    found = {}
    for middle in ((2 * k + 1) * file.n_traces // (2 * SAMPLED) for k in range(SAMPLED)):
        traces = np.arange(max(middle - NEIGHBOURS, 0), min(middle + NEIGHBOURS, file.n_traces))
        parts = (file.records(part) for part in np.array_split(traces, len(traces) // 64 + 1))
        fields = np.concatenate([header_bytes_of(records, file.layout) for records in parts]).view(file.layout.fields)
        keys = [fields["cdp"], fields["fldr"], fields["sx"] + 1j * fields["sy"]]
        groups = [traces[key == key[middle - traces[0]]] for key in keys if np.ptp(np.abs(key))]
        own = max(groups, key=len, default=traces)
        if own[0] not in found and (gather := file.gather(own)).offset is not None:
            found[own[0]] = first_component(gather)
    return list(found.values())


def agreed_correction(gathers: GatherIndex, given: Options) -> OffsetCorrection:
    """Return the middle one of what some of a file's fuller gathers say, so that all get the same."""
    full = np.flatnonzero(2 * gathers.fold >= gathers.fold.max())
    some = [gathers.read(index) for index in np.unique(full[(2 * np.arange(SAMPLED) + 1) * full.size // (2 * SAMPLED)])]
    found = [
        check_offsets(first_component(gather), sea=given.water(), offset_shift=given.offset_shift)
        for gather in some
        if gather.offset is not None
    ] or [OffsetCorrection()]
    agreed = sorted(found, key=lambda each: (-each.unit, each.far_end_first, each.shift))[len(found) // 2]
    if agreed.far_end_first and len(gathers) > 1 and "cdp" in gathers.key.names:
        raise ValueError(
            f"{gathers.file.name}: the arrivals show that {agreed}, so its CMPs are wrongly binned; go back to the "
            "shots, and run opdemult geometry on them"
        )
    warn_of_correction(agreed, given)
    return agreed
