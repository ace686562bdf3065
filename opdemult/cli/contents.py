"""What a file's headers say that it holds: shots of a line, CMP gathers, or a section."""

import numpy as np

from opdemult.core.components import first_component
from opdemult.core.errors import quietly
from opdemult.core.spectrum import dominant_period
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.section import is_section, offsets_differ
from opdemult.geometry.binning import shot_numbers
from opdemult.io import coordinates, headers
from opdemult.io.gathers import GatherIndex
from opdemult.io.trace_file import TraceFile
from opdemult.processing.velocity.spectra import FEWEST_TRACES

TRIED = 100  # The traces to either side of the middle one that show whether a file is a section.
WHOLE_SHOT = 0.75  # A shot with this share of the offsets has not been cut up with the CMPs.


def holds_section(file: TraceFile) -> bool:
    """Say whether a file is a stack, a single-channel line or a common-offset section."""
    fields = file.probe()
    fields = fields[~headers.auxiliary(fields["trid"], file.layout)]
    if not fields.size or file.overrides.offset not in (None, "coordinates"):
        return False
    with quietly():
        some = first_component(file.gather(range(file.n_traces)[max(file.n_traces // 2 - TRIED, 0) :][: 2 * TRIED]))
    some = some[~headers.auxiliary(some.headers["trid"], file.layout)]
    # A file that is sorted by offset is a section in any one place. A stack's offsets may change with its fold.
    is_by_offset = offsets_differ(coordinates.offsets(fields, file.layout)) and not np.ptp(fields["nhs"])
    return is_section(some) and (offsets_differ(some.offset) or not is_by_offset)


def lone_gather(file: TraceFile) -> str | None:
    """Return the header that all traces share if the file is one CMP or one shot, and otherwise None."""
    fields = next(iter(file.scan()))[1]
    if len(fields) < file.n_traces or 1 < np.unique(fields["offset"]).size <= len(fields) / 2:  # The spread recurs.
        return None
    shots = np.unique([fields[name] for name in ("fldr", "sx", "sy")], axis=1).shape[1]
    cdp, fold = np.unique(fields["cdp"], return_counts=True)
    if cdp.size == 1 and cdp.all() and not 1 < shots < len(fields) / 2:
        return "cdp"
    return "fldr" if shots == 1 and (cdp.size == 1 or fold.max() < FEWEST_TRACES) else None


def holds_shots(file: TraceFile) -> bool:
    """Say whether a file is a line of shots. Coordinates count for more than CMP numbers, which may be left-overs."""
    with quietly():  # The run itself says what is wrong with them.
        file = file.placed()
        fields = next(iter(file.scan()))[1]
        if file.overrides.offset not in (None, "coordinates") or not any(np.ptp(fields[name]) for name in ("gx", "gy")):
            if not np.ptp(fields["cdp"]) and 1 < np.unique(fields["fldr"]).size < len(fields) / FEWEST_TRACES:
                raise ValueError(
                    f"{file.name} holds several shots, with neither coordinates nor CMP numbers to join them by; run "
                    "opdemult geometry, say where they are with --header, or take each shot alone with --by fldr"
                )
            return False
        same_shot = np.mean((np.diff(fields["sx"]) == 0) & (np.diff(fields["sy"]) == 0))
        same_cdp = np.mean(np.diff(fields["cdp"]) == 0)
        return bool(not fields["cdp"].any() or same_shot > same_cdp or 0.5 < same_shot < 1 or _is_resorted(file))


def _is_resorted(file: TraceFile) -> bool:
    """Say whether traces in another order still make whole shots, as they were recorded."""
    gathers = GatherIndex(file, "cdp", None)
    fullest = first_component(gathers.read(gathers.fullest()))
    sources, receivers = (points[:, file.seismic()] for points in file.ends())
    shot, distance = shot_numbers(sources), np.hypot(*(receivers - sources))
    order = np.lexsort((distance, shot))
    ends = np.cumsum(fold := np.bincount(shot))
    lengths = distance[order[ends - 1]] - distance[order[ends - fold]]
    if fullest.offset is None or np.median(fold) < max(WHOLE_SHOT * np.unique(fullest.offset.round()).size, 2):
        return False
    if np.median(lengths) < WHOLE_SHOT * np.ptp(np.quantile(distance, [0.01, 0.99])):
        return False
    return not is_corrected(fullest, dominant_period(fullest.data, fullest.dt))
