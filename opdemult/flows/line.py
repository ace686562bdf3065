"""The steps of `demultiple` for a line of shots, in memory or in a file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.outliers import far_offset
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.estimates.editing.edits import Edits, edit_traces
from opdemult.estimates.lateral_likeness import flatness
from opdemult.estimates.near_traces import reflection_period
from opdemult.estimates.sea import sampled, trial_line, whole_sea
from opdemult.estimates.sea_floor import depth_along, depth_by_cdp, estimate_water
from opdemult.estimates.shares import shares_of_steps, with_water_terms
from opdemult.estimates.surface import velocity_and_bubble
from opdemult.estimates.velocity import estimate_velocity
from opdemult.flows.gather import LEAST_FOLD
from opdemult.flows.line_gain import with_true_sizes
from opdemult.flows.line_inputs import binned, require_line
from opdemult.flows.line_prediction import ShotByShot
from opdemult.flows.line_radon import WORTH, Moveout
from opdemult.flows.offsets import with_true_offsets
from opdemult.flows.options import Options
from opdemult.geometry.choose_grid import too_few_shots
from opdemult.geometry.marine_checks import warn_of_muted_floor
from opdemult.geometry.sea import Sea
from opdemult.methods.marine.debubble import debubble
from opdemult.methods.marine.deghost import deghost
from opdemult.methods.marine.remove_direct_wave import remove_direct_wave
from opdemult.methods.marine.remove_swell import remove_swell
from opdemult.methods.surface.srme import srme
from opdemult.methods.water_layer.water_layer_demultiple import water_layer_demultiple

MODELS = "SRME", "Water layer", "Flat earth", "Radon"
DESIGN_SHOTS = 24  # From along the line, for the bubble and to see what a step has done.


class LineSeparation(Separation[ShotLine]):
    """A separation with the `reasons` for its settings, each model's `shares`, and the middle shot by `steps`."""

    reasons: dict[str, str]
    steps: dict[str, Gather]
    _measure_shares: Callable[[], dict[str, float]]

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each model's share of the multiples that were removed. They take a fit, which waits until it is asked for."""
        return self._measure_shares()


@dataclass
class LineRun:
    """The record of a run: the line as each of the `steps` left it, and the `choices` with their `reasons`."""

    given: Options
    say: Callable[[str], None] = lambda _: None
    steps: dict[str, Shots] = field(default_factory=dict)
    choices: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    measure_shares: Callable[[], dict[str, float]] = dict
    bubble: Any = (1.0,)  # Its echoes have more moveout than their time allows, and would pass for multiples.
    trial: Any = None  # The few shots that part SRME's share from the water layer's
    flat_share: float = 0.0  # That the shots alone have in a joint prediction
    edits: Edits = field(init=False)
    conditioned: Shots = field(init=False)  # The line with only its multiples left to remove

    @property
    def shots(self) -> Shots:
        """The line after the last step."""
        return next(reversed(self.steps.values()))

    @property
    def done(self) -> Options:
        """What was given or chosen."""
        return replace(self.given, **self.choices)

    @cached_property
    def shown_shares(self) -> str:
        """Each model's share of the multiples that were removed, in words."""
        return (
            ", ".join(f"{name} {share:.0%}" for name, share in self.measure_shares().items()) or "nothing was removed"
        )

    def middle_shots(self) -> dict[str, Gather]:
        """Return the shot that stands for the line in pictures, as each step left it."""
        return {name: next(line.sample(1).gathers(by="shot")) for name, line in self.steps.items()}

    def choose(self, name: str, value: Any, reason: str, shown: str | None = None) -> Any:
        """Return the user's value of an option, or else record this one."""
        if getattr(self.given, name) is not None:
            return getattr(self.given, name)
        reason = f"{shown or {True: 'yes', False: 'no'}.get(value, value)}, as {reason}"
        if reason != self.reasons.get(name):
            self.say(f"{name.replace('_', ' ')}: {reason}")
        self.choices[name], self.reasons[name] = value, reason
        return value


def demultiple_line(shots: Shots, given: Options, say: Callable[[str], None]) -> LineRun:
    """Run the steps. The primaries get the numbers and the positions of their CMPs."""
    require_line(shots, given)
    shots, given = with_true_offsets(shots, given)
    run = LineRun(replace(given, predict=None) if given.predict is True else given, say, {"Input": binned(shots)})
    _edit(run)
    sea = _sea(run, given)
    sea = _predict(run, _condition(run, sea))
    run.choices |= sea.settings("water_velocity", "time_zero", "point_source", "gain_power")
    by_cdp = np.unique(run.shots.keys("cdp"), return_counts=True)[1].max() >= LEAST_FOLD
    _velocities(run, sea, by_cdp)
    _radon(run, sea, by_cdp)
    _shares(run)
    run.steps[next(reversed(run.steps))] = run.edits.restore(run.shots)
    return run


def _edit(run: LineRun) -> None:
    run.edits = edit_traces(run.shots, keep=run.shots.is_edited if run.given.edit is None else not run.given.edit)
    run.choices["edit"] = run.given.edit is not False
    if run.choices["edit"]:
        run.say(f"trace editing: {run.edits}")
    run.steps["Edited" if run.edits.changes else "Input"] = run.edits.data


def _sea(run: LineRun, given: Options) -> Sea:
    sea = estimate_water(run.shots, given.sea(depth_along(run.shots, given.water_depth)))
    given.require_floor(sea)
    if sea.floor_time and given.predict is not False:
        run.edits.require_amplitudes()
        if run.edits.levels is not None:
            run.edits = with_true_sizes(run.edits, sea)
            run.steps["Edited"] = run.edits.data
    if sea.floor_time:
        run.choose("water_depth", sea.water_depth, "measured on the near traces", f"{_span(sea.floor.depth)} m")
    elif given.water_depth is None:
        run.choose("water_depth", 0.0, "nothing has the water's moveout or its echo", "none")
        warn("no sea floor was found, so only moveout is used; give water_depth, or zero for land records")
    return sea


def _condition(run: LineRun, sea: Sea) -> Sea:
    run.steps = {name: line for name, line in run.steps.items() if name in ("Input", "Edited")}
    marine = bool(sea.floor_time)
    reason = "these are marine records" if marine else "there is no sea floor"
    if run.choose("swell", marine, reason):
        run.steps["No swell"] = run.shots.map(partial(remove_swell, water_velocity=sea.velocity), label="swell")
    direct = run.shots  # Its direct wave shows the bubble best.
    if run.choose("direct_wave", marine, reason):
        run.steps["No direct wave"] = cast(Any, remove_direct_wave)(run.shots, sea=sea)
    if run.given.debubble:
        one_wavelet = debubble(direct.sample(DESIGN_SHOTS)).settings
        run.steps["No bubble"] = run.shots.map(partial(debubble, **one_wavelet), label="bubble")
    if run.given.deghost:
        run.steps["No ghost"] = run.shots.map(partial(deghost, sea=sea), block=4, label="ghost")
    run.conditioned = run.shots
    return replace(sea, ghosts="one") if run.given.deghost else sea


def _predict(run: LineRun, sea: Sea) -> Sea:
    line: Any = run.shots  # For Shots the methods return Shots, which their annotations do not say.
    if not sea.floor_time:
        run.choose("predict", False, "there is no sea floor")
    if run.done.predict is False:
        return sea
    (sample, spectrum), name, alone, first = sampled(line), run.given.predict, too_few_shots(line), sea
    sea = whole_sea(line, sea, sample, spectrum, picked=run.given.water_depth is None)
    if sea.gain_power and not first.gain_power:  # The direct wave was fitted as if it had had no gain.
        _condition(run, replace(first, gain_power=sea.gain_power, ghosts=run.given.sea(None).ghosts))
        sample, spectrum = sampled(line := run.shots)
    if not np.array_equal(sea.floor.depth, first.floor.depth):
        run.choose("water_depth", sea.water_depth, "the peg-legs time it", f"{_span(sea.floor.depth)} m")
    middle = line.sample(1)
    under = float(sea.floor(middle.source_x[0]))
    warn_of_muted_floor(middle[0], Sea.of(sea, water_depth=under))
    velocity, run.bubble = velocity_and_bubble(sample, sea, spectrum)
    bubble = run.bubble if run.given.bubble is None else run.given.bubble
    method: Any = partial(srme, statics=run.given.statics is not False, bubble=bubble)
    each = ShotByShot(water_layer_demultiple if name == "water-layer" else method, sea)
    steps: dict[str, Any]  # Given `Shots`, a method returns those.
    if name == "flat-earth" or (alone and name in (None, "water-layer")):
        run.choose("predict", "flat-earth", f"{alone}, so each is done alone")
        steps = {"Water layer" if name == "water-layer" else "Flat earth": each.alone(line)}
    elif name == "water-layer":
        steps = {"Water layer": water_layer_demultiple(line, sea=sea)}
    else:
        steps = {"SRME": method(line, sea=sea, velocity=velocity)}
        run.trial = None if alone else (trial_line(line, sea, sample, spectrum), sea, spectrum)
        share = 0.0 if name == "srme" else each.share(line, steps["SRME"])
        reason = f"a shot alone, as if over flat beds, earns a share of {share:.0%} beside the sum over the line"
        if run.choose("predict", "joint" if share > WORTH else "srme", reason) == "joint":
            steps["Flat earth"], run.flat_share = each.blended(line, steps["SRME"]), share
    if all(np.array_equal(each.sample(DESIGN_SHOTS).data, line.sample(DESIGN_SHOTS).data) for each in steps.values()):
        run.choose("predict", False, "the prediction explained nothing")
        run.choices["bubble"] = bubble  # Radon still needs it, and a run from these settings would not measure it.
    if run.done.predict:
        run.steps |= steps
    return sea


def _velocities(run: LineRun, sea: Sea, by_cdp: bool) -> None:
    if run.given.velocity is not None:
        return
    shots = run.shots
    if not by_cdp:  # Over flat layers a shot is as good as a CMP.
        shots = shots.with_headers(cdp=np.median(shots.keys("cdp"), axis=1, keepdims=True).astype(int))
    try:  # After a prediction, a second one would find only the primaries that lie where multiples were.
        found = estimate_velocity(shots, sea=sea, predict=not run.done.predict)
    except TooFewTraces as error:
        warn(f"moveout is not used, as {error}")
        return
    speeds = np.concatenate([function.velocity for function in found.functions.values()])
    reason = f"picked on {len(found.functions)} of the {'CMPs' if by_cdp else 'shots'}"
    run.choose("velocity", found, reason, f"{_span(speeds)} m/s")


def _radon(run: LineRun, sea: Sea, by_cdp: bool) -> None:
    o, shots = run.done, run.shots
    if o.velocity is None:
        if run.choose("radon", False, "there are no velocities"):
            warn("Radon was left out, as there are no velocities; give velocity")
        return
    bubble = run.bubble if o.bubble is None else o.bubble
    o = replace(o, bubble=bubble, reference_offset=o.reference_offset or far_offset(shots.offset))
    # The beds are as good as flat where shots are alike, or where a shot alone predicts its multiples best.
    alike = flatness(run.conditioned, reflection_period([*run.conditioned.sample(3)])) if o.predict and by_cdp else 0.0
    radon = Moveout.of(o, depth_by_cdp(shots, sea), flatness=(flat := max(alike, run.flat_share)))
    if not o.predict:
        run.choose("radon", True, "nothing else removes multiples")
    elif not by_cdp:
        run.choose("radon", False, "the fold is too low, and on a shot a dip would pass for moveout")
    elif o.radon is None:
        taken = radon.most_taken(shots, run.conditioned, sea)
        reason = f"on trial CMPs it takes up to {taken:.0%} of what does not stack, at a flatness of {flat:.0%}"
        run.choose("radon", taken > WORTH * (1 - flat), reason)
    if run.done.radon:
        run.steps["Radon"] = shots.map_gathers(radon, run.conditioned, by="cdp" if by_cdp else "shot", label="Radon")


def _shares(run: LineRun) -> None:
    steps = {name: line for name, line in run.steps.items() if name in MODELS}
    if not any((shares := shares_of_steps(run.conditioned, steps)).values() if steps else ()):
        return
    if "SRME" in shares and "Flat earth" in shares:
        predicted = shares["SRME"] + shares["Flat earth"]
        shares |= {"SRME": predicted * (1 - run.flat_share), "Flat earth": predicted * run.flat_share}
    run.measure_shares = partial(with_water_terms, shares, run.trial)


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.0f}" for end in (values.min(), values.max())))
