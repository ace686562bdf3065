"""Geometry assignment for a towed streamer."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from opdemult.batch.lines import run_line
from opdemult.batch.runs import Run
from opdemult.core import checks
from opdemult.core.components import first_component
from opdemult.core.errors import warn
from opdemult.core.shots import Shots
from opdemult.estimates.near_traces import NEAR, reflection_period
from opdemult.estimates.offset_check import check_offsets
from opdemult.estimates.offsets import gross_errors
from opdemult.geometry.sea import Sea
from opdemult.io.decoding import Overrides
from opdemult.io.fields import HeaderBytes
from opdemult.io.lines import lines_in
from opdemult.io.navigation import read_navigation
from opdemult.io.pieces import PathLike, Source, naming
from opdemult.io.sorting import copy_traces
from opdemult.io.spread import Records
from opdemult.io.trace_file import TraceFile
from opdemult.io.writing import require_separate
from opdemult.processing.binning import with_bins

CHECKED_SHOTS = 24


def assign_geometry(
    source: Source,
    destination: PathLike,
    *,
    near_offset: float | None = None,
    channel_spacing: float | None = None,
    shot_spacing: float | None = None,
    navigation: PathLike | None = None,
    layback: float = 0.0,
    near_channel: int | None = None,
    channels: int | None = None,
    note: str | None = None,
    length_unit: Literal["m", "ft"] | None = None,
    header_bytes: HeaderBytes | None = None,
) -> str:
    """Copy the raw shots of a 2-D streamer line, with source and receiver positions, offsets and CMP bins.

    The cable follows the ship's track. Given none of these values, the file keeps its own positions, less the errors
    that `processing.check_offsets` finds.

    Parameters
    ----------
    source, destination : str or path-like
        SEG-Y or SU files. Several sources, in the order in which they were shot, make one line.
    near_offset : float, optional
        The distance in m from the source to the nearest channel. By default the offset header gives every distance.
    channel_spacing : float, optional
        The distance in m from one channel to the next.
    shot_spacing : float, optional
        The distance in m from one shot to the next, along a straight line. Missing shot numbers leave a gap.
    navigation : str or path-like, optional
        A table of shot numbers with x and y, or with longitude and latitude, or a P1/90 file. Shots between its rows
        are interpolated. Without this or `shot_spacing`, the ship's positions are those in sx and sy.
    layback : float, optional
        How far in m the source is towed behind those positions.
    near_channel : int, optional
        The channel that is nearest to the source. By default the first, or the last if the first breaks say so.
    channels : int, optional
        How many traces a record has, where no header tells the shots apart.
    note : str, optional
        Text for the blank lines of a SEG-Y output's text header.
    length_unit, header_bytes : optional
        Overrides of the headers; see `io.read`.

    Returns
    -------
    str
        What was done, in a line.

    Warns
    -----
    QualityWarning
        If the arrivals contradict the values that were given.

    Examples
    --------
    >>> raw = od.Gather(np.ones((6, 50)), dt=0.004, headers={"fldr": [1, 1, 1, 2, 2, 2], "tracf": [1, 2, 3] * 2})
    >>> od.io.write("raw.sgy", raw)
    >>> od.assign_geometry("raw.sgy", "placed.sgy", near_offset=100, channel_spacing=25, shot_spacing=25)
    '2 shots over 25 m, offsets 100 to 150 m, 5 bins of 12.5 m'
    >>> od.io.read("placed.sgy").headers["cdp"]
    array([3, 2, 1, 5, 4, 3])
    """
    require_separate([source, *filter(None, [navigation])], [destination])
    file = TraceFile(source, Overrides(length_unit=length_unit, header_bytes=header_bytes))
    given = {"shot_spacing": shot_spacing, "navigation": navigation, "layback": layback, "channels": channels}
    given |= {"near_offset": near_offset, "channel_spacing": channel_spacing, "near_channel": near_channel}
    return write_geometry(file, destination, note, **given)


def write_geometry(file: TraceFile, destination: PathLike, note: str | None, **given: Any) -> str:
    """Do the work of `assign_geometry` on an open file."""
    given = {name: value for name, value in given.items() if value is not None and (value or name != "layback")}
    if not given:
        return _write_corrected(file, destination, note)
    _check(given)
    table = read_navigation(given["navigation"], file.layout.metres) if "navigation" in given else None
    with naming(file.name):
        records = Records.of(file, given.get("channels"))
        distance, remark = _distances(records, given)
        depth, projection = np.zeros(0), None
        if table is not None:
            (ship, depth), projection = records.navigated(table), table.projection
        elif "shot_spacing" in given:  # A coordinate of zero would pass for an empty header.
            start = 1000 * (1 + (distance.max() + abs(given.get("layback", 0))) // 1000)
            ship = records.evenly(given["shot_spacing"]) + np.array([[start], [0]])
        else:
            ship, projection = records.as_recorded(), file.layout.projection
        placed = records.placed(records.behind(ship, distance, given.get("layback", 0.0)), projection, depth)
    placed = placed.binned()
    if np.ptp(records.channel) >= NEAR:
        _warn_of_contradiction(placed)
    copy_traces(placed, destination, note=note)
    offsets = " to ".join(dict.fromkeys(f"{end:.6g}" for end in (distance.min(), distance.max())))
    length = np.hypot(*np.diff(ship)).sum()
    return f"{records.n_shots} shots over {length:.0f} m, offsets {offsets} m{remark}, {placed.bins}"


def _check(given: dict[str, Any]) -> None:
    for name in given.keys() & {"channel_spacing", "shot_spacing"}:
        checks.positive(name, given[name])
    checks.number("near_offset", given.get("near_offset", 0), minimum=0)
    checks.number("layback", given.get("layback", 0))
    checks.count("channels", given.get("channels", 1))
    if given.keys() >= {"shot_spacing", "navigation"}:
        raise ValueError("give shot_spacing (--shot-spacing) or navigation (--navigation), not both")
    if "near_offset" not in given and given.keys() & {"channel_spacing", "near_channel"}:
        raise ValueError("the cable needs its near_offset (--near-offset) too")


def _distances(records: Records, given: dict[str, Any]) -> tuple[np.ndarray, str]:
    """Return each receiver's distance from its source, and a remark if the channels run from the far end."""
    if "near_offset" not in given:
        if not (stated := records.file.header("offset")[records.seismic]).any():
            raise ValueError("its offsets are empty; give near_offset and channel_spacing (--near-offset and so on)")
        if stated.min() < 0 < stated.max() and np.ptp(np.sign(stated[records.shot == 0])) == 2:
            raise ValueError("its receivers lie on both sides of the source, which no towed cable does")
        return np.abs(stated), ""
    if "channel_spacing" not in given and np.ptp(records.channel):
        raise ValueError("it has several channels, so channel_spacing (--channel-spacing) is needed")
    cable = given["near_offset"], given.get("channel_spacing", 0.0)
    distance = records.distances(*cable, given.get("near_channel"))
    if "near_channel" in given:
        return distance, ""
    traces, some = (
        np.flatnonzero(records.seismic),
        np.unique(np.quantile(records.shot, [0.2, 0.5, 0.8], method="lower")),
    )
    gathers: list[Any] = [
        first_component(records.file.gather(traces[rows]).with_offset(distance[rows]))
        for rows in records.shot == some[:, None]
    ]
    period, remark = reflection_period(gathers), ""
    if gross_errors(gathers, period, Sea(0.0)).far_end_first:
        distance = records.distances(*cable, last := records.channel.max())
        remark = f" (by the first breaks, channel {last} is nearest)"
    return distance, remark


def _warn_of_contradiction(file: TraceFile) -> None:
    line = lines_in(file)[0]
    first = max(len(line.source_x) - CHECKED_SHOTS, 0) // 2
    try:
        found = replace(check_offsets(line.read(slice(first, first + CHECKED_SHOTS))), other_side=False)
    except ValueError as error:
        warn(f"{file.name}: {str(error).partition(';')[0]}; check the near offset and the spacing")
        return
    if found:
        warn(f"{file.name}: the values that were given are written, but the arrivals show that {found}")


def _write_corrected(file: TraceFile, destination: PathLike, note: str | None) -> str:
    said: list[str] = []

    def corrected(shots: Shots) -> Shots:
        said.append(str(found := check_offsets(shots)))
        return with_bins(found.apply(shots))

    if not file.placed().layout.has_receivers:
        raise ValueError(
            f"{file.name} has no positions; give near_offset, channel_spacing, and shot_spacing or navigation "
            "(--near-offset and so on)"
        )
    run = Run(destination, None, 1, None, None, False, note)
    run_line(run, lines_in(file), [file], corrected)
    return "; ".join(f"the arrivals show that {text}" for text in dict.fromkeys(said))
