"""The first step of `demultiple`, on which all the others rest."""

from dataclasses import replace
from typing import Any

from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.spectrum import dominant_period
from opdemult.estimates.correction import ends_on_ellipse
from opdemult.estimates.offset_check import check_offsets
from opdemult.flows.options import Options
from opdemult.processing.offset_correction import OffsetCorrection


def with_true_offsets(data: Any, given: Options) -> tuple[Any, Options]:
    """Return a gather or a line with the offsets that its arrivals show, and the options with their shift."""
    if given.corrected or (given.corrected is None and _is_plainly_corrected(data)):
        found = OffsetCorrection(shift=given.offset_shift or 0.0)
    else:
        found = check_offsets(data, sea=given.water(), offset_shift=given.offset_shift)
    warn_of_correction(found, given)
    return found.apply(data), replace(given, offset_shift=found.shift)


def _is_plainly_corrected(data: Any) -> bool:
    """Go by the record's end alone, since the moveout that a correction leaves passes for that of water in feet."""
    is_cut = isinstance(data, Gather) and data.offset is not None and not data.live[:, -1].all()
    return is_cut and ends_on_ellipse(data, dominant_period(data.data, data.dt))


def warn_of_correction(found: OffsetCorrection, given: Options) -> None:
    """Say what was wrong, other than what the user knew."""
    if news := found if given.offset_shift is None else replace(found, shift=0.0):
        warn(f"the arrivals show that {news}; the result has the true offsets")
