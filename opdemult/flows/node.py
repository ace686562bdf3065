"""One ocean-bottom node, from its two records to its primaries."""

from dataclasses import replace

from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.geometry.sea import Sea
from opdemult.methods.nodes.separate_up_down import separate_up_down
from opdemult.methods.nodes.up_down_demultiple import up_down_demultiple


def demultiple_node(
    pressure: Gather, vertical: Gather, *, sea: Sea, wavelet: Gather | None, upgoing: bool
) -> Separation:
    """Return the primaries, or only the `upgoing` wave, and the rest of the pressure. The settings have the steps."""
    try:
        waves = separate_up_down(pressure, vertical, sea=sea)
        if not waves.settings:
            raise TooFewTraces("its hydrophone is dead")
        water = {name: waves.settings[name] for name in ("water_depth", "water_velocity")}
        steps, signal = {"Pressure": pressure, "Downgoing": waves.noise, "Upgoing": waves.signal}, waves.signal
        if not upgoing:
            signal = up_down_demultiple(waves.signal, waves.noise, sea=replace(sea, **water), wavelet=wavelet).signal
            steps["Primaries"] = signal
    except TooFewTraces as reason:
        warn(f"the pressure is written as it is: {reason}")
        raise
    return Separation.from_signal(pressure, signal.data, settings=water | {"steps": steps})
