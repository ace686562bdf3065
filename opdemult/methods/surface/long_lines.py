"""Lines of any length: what holds for the whole line is settled first, and then each block needs only its overlap."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.limits import memory_limit, require_memory
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.parts import block_size
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.start_time import StartTime
from opdemult.estimates.design_shots import DesignShots
from opdemult.estimates.surface_model import SurfaceSettings, as_seen, recording
from opdemult.geometry.aperture import Aperture
from opdemult.geometry.choose_grid import choose_grid
from opdemult.methods.surface.passes import Passes
from opdemult.methods.surface.result import sound_samples
from opdemult.operators.wavefield.line_convolution import TILE

COPIES = 1.25, 7.0  # That a pass holds, of the shots read and of those cleaned.
PLAIN_COPIES = 4.5  # Of those cleaned, if no subtraction but the passes' own is run.
FOR_SHOTS = 0.75  # Of the memory. The rest is for the kernel's spectra.
DESIGN_RUNS, LARGEST_DESIGN = 3, 0.2  # Beyond that share of the line, design shots would save little.
DESIGN_SAMPLES = 2e7  # Filters that have seen only the near channels let guided waves grow from pass to pass.


def remove_over_line(
    shots: Shots, s: SurfaceSettings, passes: Passes, first: Shots | None, start_time: StartTime
) -> Shots:
    """Return a line without its multiples. Statics take a pass of their own, or overlaps would be held twice."""
    if passes.operator is not None:
        raise ValueError("operator is for data in memory; a line that is taken block by block builds its own")
    aperture, t0 = aperture_of(shots, s), shots.t0 - (s.sea.time_zero or 0)
    is_plain = passes.match is None and passes.window is None and not passes.align
    plan = partial(blocks_for, shots, aperture, "srme", copies=PLAIN_COPIES if is_plain else COPIES[1])
    blocks = plan()
    seen, *others = (line.map(partial(_seen, s), label="even out") for line in (shots, first) if line is not None)
    filters = design_filters(seen, s, passes, next(iter(others), None), t0)
    if not filters and passes.match is None:
        blocks = plan(whole=True)
    noise = seen.map(partial(_noise, s, replace(passes, progress=False), filters, aperture), *others, **blocks)
    return shots.map(partial(_subtracted, s, start_time), noise, label="subtract")


def aperture_of(shots: Any, s: SurfaceSettings, t0: float | None = None) -> Aperture:
    """Return where a line's multiples bounce. `t0` is the time of its first sample since the shot, if that is known."""
    end = shots.dt * (shots.n_samples - 1) + (shots.t0 - (s.sea.time_zero or 0) if t0 is None else t0)
    return Aperture.of(s.grid, shots.offset, end, s.sea.velocity, s.spectrum.period)  # type: ignore[arg-type]


def design_filters(data: Any, s: SurfaceSettings, passes: Passes, first: Any, t0: float) -> tuple:
    """Return the filters of each pass from a few runs of shots, or none if the line is short enough to fit its own."""
    seen, aperture = Shots.of(data), aperture_of(data, s, t0)
    design = DesignShots.of(seen, aperture, DESIGN_RUNS, DESIGN_SAMPLES)
    saves = aperture.grid.banded and design.share_of(seen) <= LARGEST_DESIGN
    if passes.match or passes.operator is not None:
        return ()
    if design.share_of(seen) == 1 or (_fits(seen) and not saves):
        return ()
    line = design.read(seen).with_t0(t0)
    grid = choose_grid(line, aperture.grid.spacing, velocity=s.sea.velocity, spectrum=s.spectrum, band=s.band)
    local = replace(s, grid=replace(grid, gap=aperture.grid.gap), sea=design.sea(seen, s.sea))
    return (
        replace(passes, progress=False)
        .run(line, local, None if first is None else design.read(Shots.of(first)))
        .filters
    )


def shots_to_clean(data: Any, at: Any, s: SurfaceSettings) -> tuple[Any, Any]:
    """Return `shots_near` for a gather or a line in memory, or refuse if those need too much memory."""
    wanted, near = (np.ones(len(data), bool), slice(None)) if at is None else shots_near(data, at, aperture_of(data, s))
    count = wanted[near].size
    require_memory(
        max(COPIES) * count * data.data[0].nbytes, f"srme of {data[:count]}", "use process_line, or take fewer"
    )
    return wanted, near


def shots_near(line: ShotLine, at: Any, aperture: Aperture) -> tuple[Any, Any]:
    """Return a mask of the shots `at` a slice or a mask, and an index of those whose primaries bear on them."""
    wanted = np.zeros(len(line.source_x), bool)
    try:
        wanted[at] = True
    except IndexError as error:
        raise ValueError(f"at must be a slice or a mask of the line's {wanted.size} shots: {error}") from None
    if not wanted.any():
        raise ValueError("at selects no shot")
    (before, after), x = aperture.overlap(of_primaries=True), line.source_x
    near = np.flatnonzero((x >= x[wanted].min() - before) & (x <= x[wanted].max() + after))
    return wanted, slice(near[0], near[-1] + 1) if np.ptp(near) < near.size else near


def blocks_for(
    shots: Shots, aperture: Aperture, name: str, *, whole: bool = False, copies: float = COPIES[1]
) -> dict[str, Any]:
    """Return the options of `Shots.map` that fit the memory, or refuse if even a few shots would not."""
    if _fits(shots) and (whole or not aperture.grid.banded):
        return {"overlap": np.inf, "block": shots.shape[0], "own": True, "label": name}
    interval, n_shots = aperture.grid.spacing * aperture.grid.shot_step, shots.shape[0]
    read, cleaned = (sum(aperture.overlap(of_primaries=flag)) / interval for flag in (False, True))

    def needed(size: int) -> float:
        held = COPIES[0] * min(size + read, n_shots) + copies * min(size + cleaned, n_shots)
        return held * shots.shape[1] * shots.n_samples * shots.dtype.itemsize

    size = shots.block or block_size(shots.source_x, shots.shape[1] * shots.n_samples, aperture.overlap())
    while not shots.block and size > TILE and needed(size) > FOR_SHOTS * memory_limit():
        size = max(3 * size // 4, TILE)
    work = f"{name} of {min(size, n_shots)} shots with their overlap"
    require_memory(needed(size), work, "drop the far channels or resample in time")
    return {"overlap": aperture.overlap(), "block": size, "own": True, "label": name}


def _seen(s: SurfaceSettings, block: ShotLine) -> ShotLine:
    return as_seen(edited(block), s).with_t0(block.t0)


def _noise(
    s: SurfaceSettings, passes: Passes, filters: tuple, aperture: Aperture, *blocks: ShotLine, own: slice
) -> ShotLine:
    seen, *first = (block.with_t0(block.t0 - (s.sea.time_zero or 0)) for block in blocks)
    wanted, near = shots_near(seen, own, aperture)
    fit = passes.run(seen[near], s, first[0][near] if first else None, seen, filters)
    fit, local = passes.finished(seen[near], s, fit)
    noise = fit.noise if local is None else local.noise.data
    kept = slice(start := wanted[near].argmax(), start + wanted.sum())  # A mask would copy them.
    return blocks[0][own].with_data(noise[kept], live=sound_samples(seen[near], s, noise, kept))


def _subtracted(s: SurfaceSettings, start_time: StartTime, block: ShotLine, noise: ShotLine) -> Separation:
    back = recording(block.with_t0(block.t0 - (s.sea.time_zero or 0)), s)
    return Separation.from_noise(block, back @ noise.data, start_time=start_time, where=noise.live)


def _fits(shots: Shots) -> bool:
    return max(COPIES) * np.prod(shots.shape, dtype=float) * shots.dtype.itemsize <= memory_limit()
