"""The components of a multicomponent record, which the header ``trid`` tells apart."""

from collections.abc import Mapping
from typing import Any

import numpy as np

NAMES = {
    **{1: "seismic", 11: "pressure", 12: "vertical", 13: "crossline", 14: "inline"},
    **{15: "rotated vertical", 16: "transverse", 17: "radial"},
}
# Revision 2 goes on with electric, magnetic and rotational sensors, and older Seismic Unix has geophones from 43.
IS_COMPONENT = np.isin(np.arange(2**16), (*NAMES, *range(27, 42), *range(43, 48)))
NODE = [11], [15, 12]  # The codes of a node's hydrophone and of its geophone, the better first.
ONE_SENSOR = (
    "the receivers lie on the sea floor, by gelev and gwdep, where a streamer's methods would find half the depth. "
    "Removing the multiples there takes both a hydrophone and a vertical geophone"
)


def codes(trid: Any) -> list[int]:
    """Return the components among some values of trid, with pressure first."""
    found = np.unique(trid).astype(np.uint16)
    return sorted(found[IS_COMPONENT[found]].tolist(), key=lambda code: (code != 11, code))


def members(trid: np.ndarray) -> list[np.ndarray]:
    """Return a mask of the traces of each component. Dead and auxiliary ones go with the first."""
    others = [trid == code for code in codes(trid)[1:]]
    return [~np.any([np.zeros(trid.shape, bool), *others], axis=0), *others]


def first_component(gather: Any) -> Any:
    """Return the traces that stand for a gather of several components: the pressure, or else the vertical one."""
    return gather[parts[0]] if len(parts := members(np.ravel(gather.headers.get("trid", 1)))) > 1 else gather


def described(found: list[int]) -> str:
    """Return the names of some components."""
    return " and ".join(f"{NAMES.get(code, 'another')} (trid {code})" for code in found)


def require_one(trid: Any) -> None:
    """Refuse traces of several components, which a method would take for neighbours."""
    if len(found := codes(trid)) > 1:
        raise ValueError(
            f"the traces mix the components {described(found)}; take one at a time, as in "
            f"data[data.headers['trid'] == {found[0]}]"
        )


def on_the_floor(headers: Mapping[str, Any], offset: Any) -> bool:
    """Say whether receivers are as deep as their water. Shots must pass over them, since gwdep may be a tow depth."""
    depth, water = (np.median(np.abs(headers.get(name, 0))) for name in ("gelev", "gwdep"))
    return bool(offset is not None and depth > 0.9 * water > 0 and np.abs(offset).min() < 2 * depth and np.ptp(offset))
