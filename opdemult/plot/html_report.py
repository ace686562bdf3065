"""A run's pictures and choices in one HTML file."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from os import PathLike
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.time_gain import TimeGain
from opdemult.core.velocity import Velocity, VelocityField
from opdemult.io.writing import replacing
from opdemult.plot import line_pictures, markup
from opdemult.plot.damage_picture import damage
from opdemult.plot.fold_chart import fold
from opdemult.plot.gathers import one_gather
from opdemult.plot.leakage_map import leakage
from opdemult.plot.spectra import autocorrelogram, spectrum

PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 72em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }}
h2 {{ margin: 1.8em 0 .3em; border-bottom: 1px solid #ccc }}
img {{ max-width: 100% }}
th, td {{ text-align: left; vertical-align: top; padding: .15em 1.5em .15em 0 }}
th {{ white-space: nowrap }}
li {{ color: #8a4b00 }}
</style></head>
<body><h1>{title}</h1>
{body}
</body></html>
"""


def report(
    path: str | PathLike[str],
    stages: Mapping[str, Gather | ShotLine],
    *,
    title: str = "Demultiple",
    line: ShotLine | Shots | None = None,
    cdp: ArrayLike | None = None,
    stacks: tuple[Gather, Gather] | None = None,
    result: Separation | None = None,
    settings: Mapping[str, Any] | None = None,
    reasons: Mapping[str, str] | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """Write a run's pictures, settings and warnings as one HTML file, which needs no network.

    Parameters
    ----------
    path : str or path-like
        The file to write.
    stages : mapping of str to Gather or ShotLine
        One gather under the name of each step, the input first. Of a line the middle shot is taken.
    title : str, optional
        The heading.
    line : ShotLine or Shots, optional
        For the geometry and the fold.
    cdp : array_like, optional
        The CMP number of each trace, for the fold where there is no line.
    stacks : (Gather, Gather), optional
        The stacks before and after.
    result : Separation, optional
        That of one gather, to be drawn after normal moveout as by `damage`.
    settings, reasons : mapping, optional
        What was chosen, and why, as a result of `demultiple` holds them. The velocity and water depth are drawn.
    warnings : sequence of str, optional
        Messages to list.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(16), n_samples=200)
    >>> od.plot.report("report.html", {"Input": shot, "Filtered": od.processing.bandpass(shot, band=(10, 40))})
    """
    if not checks.instance("stages", stages, Mapping):  # type: ignore[type-abstract]
        raise ValueError("stages is empty; give the data under the name of each step")
    settings, parts = settings or {}, []
    if reasons:
        parts.append(f"<h2>Choices</h2>{markup.table({name.replace('_', ' '): why for name, why in reasons.items()})}")
    listed = "".join(f"<li>{markup.text(message)}</li>" for message in warnings)
    parts.append(f"<h2>Warnings</h2>{f'<ul>{listed}</ul>' if listed else '<p>None.</p>'}")
    gathers = {markup.printable(name).replace("$", r"\$"): one_gather(data, None) for name, data in stages.items()}
    for heading, remark, figure in chain(_line_figures(line, cdp, stacks, settings), _gather_figures(gathers, result)):
        parts.append(f"<h2>{heading}</h2><p>{remark}</p>{markup.picture(figure, heading)}")
        plt.close(figure)
    if settings:
        parts.append(
            f"<h2>Settings</h2>{markup.table({name: markup.brief(value) for name, value in settings.items()})}"
        )
    with replacing(path) as file:
        file.write(PAGE.format(title=markup.text(title), body="\n".join(parts)).encode())


def _line_figures(
    line: ShotLine | Shots | None, cdp: ArrayLike | None, stacks: tuple[Gather, Gather] | None, settings: Mapping
) -> Iterator[tuple[str, str, Any]]:
    if line is not None:
        figure, (left, right) = plt.subplots(1, 2, figsize=(13, 3.8), layout="constrained")
        depth = settings.get("water_depth")
        line_pictures.geometry(line, water_depth=None if isinstance(depth, Mapping) else depth or None, ax=left)
        fold(Shots.of(line).keys("cdp") if cdp is None else cdp, ax=right)
        yield "Geometry and fold", "The sea floor should be smooth, and the fold even.", figure
    elif cdp is not None and np.ptp(np.asarray(cdp)):
        yield "Fold", "Gathers of low fold pass through unchanged.", fold(cdp).figure
    if stacks is not None and stacks[0].n_traces > 1:
        remark = "The difference should hold multiples, and none of the events that remain in the stack after."
        yield "Stacks", remark, line_pictures.stacks(*stacks)
    if isinstance(velocity := settings.get("velocity"), Velocity | VelocityField):
        remark = "Stacking velocities. A patch as slow as water below the sea floor has followed a multiple."
        yield "Velocities", remark, line_pictures.velocity_field(velocity).figure


def _gather_figures(gathers: Mapping[str, Gather], result: Separation | None) -> Iterator[tuple[str, str, Any]]:
    if result is not None:
        yield "Damage", "After normal moveout primaries are flat, so no flat event should be removed.", damage(result)
    stages = list(gathers.values())
    gain, first, last = TimeGain.of(stages[len(stages) // 2]), stages[0], stages[-1]
    shown = dict(gathers)
    if len(stages) > 1 and first.shape == last.shape:
        shown.setdefault("Removed", first.with_data(first.data - last.data))
    yield "Steps", f"One gather, at one scale, with {gain}.", line_pictures.steps(shown, power=gain.power)
    yield "Spectra", "The band should keep its shape, unless the wavelet was to change.", spectrum(gathers).figure
    gained = [each * gain(each.time) for each in stages]
    figure, axes = plt.subplots(
        1, len(gained), sharey=True, figsize=(min(1 + 3 * len(gained), 15), 4), layout="constrained", squeeze=False
    )
    for name, each, ax in zip(gathers, gained, axes[0]):
        autocorrelogram(each, length=each.dt * each.n_samples / 2, ax=ax, title=name).label_outer()
    yield "Autocorrelations", "Multiples show at the two-way time of the water, and the bubble at about 0.1 s.", figure
    if len(gained) > 1 and gained[-2].shape == gained[-1].shape and np.any(gained[-2].data != gained[-1].data):
        remark = (
            "Bright where the last step left the same event on both sides: a damaged primary, part of a multiple, "
            "or a primary and a multiple that run together."
        )
        yield "Leakage", remark, leakage(Separation.from_signal(gained[-2], gained[-1].data), power=0)
