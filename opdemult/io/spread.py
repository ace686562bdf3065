"""The shots and channels of raw records, and the positions that a towed cable gives them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from opdemult.core import components
from opdemult.core.errors import warn
from opdemult.geometry.binning import LineAxis
from opdemult.geometry.projection import ARC_SECONDS, Projection
from opdemult.geometry.track import JUMP, continued
from opdemult.io import coordinates
from opdemult.io.navigation import Navigation, looks_like_degrees, wild_fixes
from opdemult.io.positions import Positions, towed
from opdemult.io.trace_file import TraceFile

LARGEST = 2**31 - 1  # of a coordinate's header


@dataclass(frozen=True)
class Records:
    """For each seismic trace its shot, counted from 0 as they were fired, and its channel.

    `numbers` has, for each header that tells the shots apart, its value at each shot.
    """

    file: TraceFile
    seismic: np.ndarray
    shot: np.ndarray
    channel: np.ndarray
    numbers: dict[str, np.ndarray]
    first_channel: int  # Those before it are auxiliary.

    @classmethod
    def of(cls, file: TraceFile, channels: int | None) -> "Records":
        """Find them from the headers, or by counting if the number of traces in a record is given."""
        seismic, tracf = file.seismic(), file.header("tracf")
        named = {name: values for name in ("ep", "fldr") if np.ptp(values := file.header(name))}
        if channels is not None:
            if file.n_traces % channels:
                raise ValueError(f"its {file.n_traces} traces are no whole number of records of {channels}")
            shot = np.arange(file.n_traces) // channels
        else:
            shot = _as_fired(_shots(file, named, tracf), named)
        order = np.argsort(shot, kind="stable")
        counted = np.empty_like(shot)
        counted[order] = 1 + np.arange(shot.size) - np.searchsorted(shot[order], shot[order])
        # Some writers count the traces of the whole file there.
        is_channel = tracf.any() and not (shot.any() and np.unique(tracf).size == tracf.size)
        channel = tracf if is_channel and (np.ptp(tracf) or counted.max() == 1) else counted
        channel = _of_one_component(channel, file.header("trid"), seismic)
        first = order[np.unique(shot[order], return_index=True)[1]]
        numbers = {name: values[first] for name, values in named.items() if np.diff(values[first]).all()}
        lowest = channel[seismic].min()
        start = int(max(min(lowest, 1), channel[~seismic & (channel < lowest)].max(initial=-LARGEST) + 1))
        return cls(file, seismic, shot[seismic], channel[seismic], numbers, start if np.ptp(channel) else int(lowest))

    @property
    def n_shots(self) -> int:
        """How many shots there are."""
        return int(self.shot.max()) + 1

    def distances(self, near_offset: float, spacing: float, near_channel: int | None) -> np.ndarray:
        """Return how many m each receiver is behind its source."""
        near = self.first_channel if near_channel is None else near_channel
        if (low := self.channel.min()) < near < (high := self.channel.max()):
            raise ValueError(f"near_channel must be at an end of the channels, which run from {low} to {high}")
        return near_offset + spacing * np.abs(self.channel - near)

    def evenly(self, spacing: float) -> np.ndarray:
        """Return a point for each shot along a line to the east. Shots whose numbers are missing leave a gap."""
        name, numbers = next(iter(self.numbers.items()), ("", np.arange(self.n_shots)))
        steps = np.diff(numbers[: self.n_shots])
        usual = np.quantile(steps, 0.5, method="lower") if steps.size else 1
        steps = np.rint(steps / usual)
        # Numbers that start again are those of the next file. Those that go back a little were recorded twice.
        for before, back in pairwise([-1, *np.flatnonzero(steps < 0)]):
            if -2 * steps[back] < steps[before + 1 : back].sum():
                raise ValueError(
                    f"its {name} goes back from {numbers[back]} to {numbers[back + 1]}, so some shots occur twice; "
                    "keep each once"
                )
        steps = np.maximum(steps, 1)
        if (leaps := np.flatnonzero(steps > max(self.n_shots, JUMP))).size:
            warn(f"{name} leaps from {numbers[leaps[0]]} to {numbers[leaps[0] + 1]}, which is taken as a new count")
            steps[leaps] = 1
        return np.array([spacing * np.append(0, np.cumsum(steps)), np.zeros(self.n_shots)])

    def navigated(self, table: Navigation) -> tuple[np.ndarray, np.ndarray]:
        """Return a point and a water depth for each shot, looked up by the header that the table covers best."""
        own = [
            (each, name, self.numbers[name][: self.n_shots])
            for each in filter(None, [table, table.other])
            for name in each.headers
            if name in self.numbers
        ]
        if not self.numbers and np.array_equal(table.shot, 1 + np.arange(self.n_shots)):
            own = [(table, "count", table.shot)]
        if not own:
            raise ValueError(f"the table needs its shots' numbers in {' or '.join(table.headers)}; see --header")
        table, name, numbers = max(own, key=lambda match: match[0].covers(match[2]).sum())
        if not table.covers(numbers).all():
            raise ValueError(
                f"its {name} runs from {numbers.min()} to {numbers.max()}, but the navigation has shots "
                f"{table.shot[0]:g} to {table.shot[-1]:g}; give a table for all of them, under the same numbers"
            )
        if np.unique(numbers).size < numbers.size:
            raise ValueError(f"its {name} numbers repeat, so the table cannot place its shots; take one file at a time")
        known = np.isfinite(table.depth) & (table.depth > 0)
        depth = np.interp(numbers, table.shot[known], table.depth[known]) if known.any() else np.zeros(0)
        return table.at(numbers), depth

    def as_recorded(self) -> np.ndarray:
        """Return each shot's position in the headers. One that is empty, wild or repeated follows from the others."""
        file, first = self.file, np.flatnonzero(self.seismic)[np.unique(self.shot, return_index=True)[1]]
        stored = np.array([file.header(name)[first] for name in coordinates.COORDINATES])
        stored = stored[:2] if np.ptp(stored[:2], axis=1).any() else stored[2:]
        points, count = coordinates.to_metres(stored, file.layout), np.arange(first.size)
        is_local = not file.layout.projection and np.abs(stored).max() < coordinates.FARTHEST  # It may start at zero.
        fixes = np.flatnonzero(stored.any(axis=0) | (is_local & (count == 0)))
        fixes = fixes[np.append(True, np.diff(points[:, fixes]).any(axis=0))[: fixes.size]]
        fixes = fixes[~wild_fixes(fixes, points[:, fixes])]
        if fixes.size < 2:
            raise ValueError(
                "its headers do not say where the ship was; give shot_spacing= (--shot-spacing) or navigation= "
                "(--navigation)"
            )
        if is_local and file.overrides.length_unit is None and looks_like_degrees(points[:, fixes]):
            raise ValueError("its positions look like degrees; if so, set counit to 3, or give --length-unit")
        return np.array([continued(count, fixes, row[fixes]) for row in points])

    def behind(self, ship: np.ndarray, distance: np.ndarray, layback: float) -> np.ndarray:
        """Return the sources and receivers, of the shape (2, 2, n), that follow a ship with a point for each shot."""
        if self.n_shots == 1:  # Nothing gives its heading, so it sails east.
            source = ship[:, self.shot] - [[layback], [0]]
            return np.array([source, source - [distance, 0 * distance]])
        return towed(ship[:, self.shot], self.shot, distance, layback)

    def placed(self, ends: np.ndarray, projection: Projection | None, depth: np.ndarray) -> TraceFile:
        """Return the file, to be read with these sources and receivers, their offsets, and a depth for each shot."""
        # Arc seconds keep centimetres, where degrees would keep ten metres.
        projection = projection and replace(projection, unit=ARC_SECONDS)
        changes = {"projection": projection, "offset_scale": 1.0, "map_scale": 1.0, "stacked": False}
        layout = replace(self.file.layout, has_offsets=True, has_receivers=True, **changes)  # type: ignore[arg-type]
        stored, spans = np.vstack([coordinates.from_metres(end, layout) for end in ends]), ends[1] - ends[0]
        reach = np.abs(stored).max() / (1 if projection else layout.metres)
        scalar = next((-power for power in (1000, 100, 10) if power * reach < LARGEST), 1)
        along = LineAxis.fit(*ends).along(*spans)
        values = dict(zip(coordinates.COORDINATES, stored), offset=np.where(along < 0, -1, 1) * np.hypot(*spans))
        values |= {"swdep": depth[self.shot]} if depth.size else {}
        values |= {} if self.numbers else {"fldr": self.shot + 1}
        values |= {} if np.ptp(self.file.header("tracf")) else {"tracf": self.channel}
        columns = {name: np.zeros(self.seismic.size) for name in values}
        for name, column in columns.items():
            column[self.seismic] = values[name]
        fixed = ("scalco", scalar), ("counit", ARC_SECONDS if projection else 1)
        return self.file.changed(positions=Positions(columns, self.seismic, fixed), layout=layout)


def _shots(file: TraceFile, named: dict[str, np.ndarray], tracf: np.ndarray) -> np.ndarray:
    """Return each trace's shot. In shot order a new one starts where a number changes, or the channels start again."""
    keys = np.array([values for values in named.values() if np.unique(values).size < values.size] or [*named.values()])
    if not keys.size and not np.ptp(keys := np.array([file.header("sx"), file.header("sy")]), axis=1).any():
        keys = keys[:0]
    steps = np.diff(tracf)
    again = steps * np.sign(np.median(steps)) < 0 if steps.size else steps > 0
    starts = np.asarray(np.diff(keys).any(axis=0) if keys.size else again)
    if not keys.size:
        starts[np.array(file.firsts[1:], int) - 1] = True
    if not keys.size and not starts.any() and not (np.ptp(tracf) and file.header("fldr").any()):
        raise ValueError(
            "no header tells its shots apart; give the traces in a record as channels= (--channels), or say where "
            "fldr is with header_bytes= (--header)"
        )
    if keys.size and starts.mean() > 0.5 and np.unique(keys, axis=1).shape[1] < 0.75 * tracf.size:  # Another sort
        return np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    return np.append(0, np.cumsum(starts))


def _of_one_component(channel: np.ndarray, trid: np.ndarray, seismic: np.ndarray) -> np.ndarray:
    """Return each sensor's place along the cable, where components have channels of their own, in turn or in blocks."""
    own = [np.unique(channel[trid == code]) for code in components.codes(trid)]
    if len(own) < 2 or np.intersect1d(own[0], own[1]).size:
        return channel
    low, size = channel[seismic].min(), -(-(np.ptp(channel[seismic]) + 1) // len(own))
    in_blocks = own[0][-1] < own[1][0] or own[1][-1] < own[0][0]
    return np.where(seismic, low + ((channel - low) % size if in_blocks else (channel - low) // len(own)), channel)


def _as_fired(shot: np.ndarray, named: dict[str, np.ndarray]) -> np.ndarray:
    """Return the shots in the order of their numbers, if those are of one count. Files may be given in any order."""
    first = np.unique(shot, return_index=True)[1]
    for numbers in (named[name][first] for name in ("fldr", "ep") if name in named):
        if first.size > 1 and (steps := np.diff(np.sort(numbers))).all():
            is_one_count = steps.max() <= max(first.size, JUMP) * np.median(steps)
            rising = numbers * (np.sign(np.median(np.diff(numbers))) or 1)
            return np.argsort(np.argsort(rising))[shot] if is_one_count else shot
    return shot
