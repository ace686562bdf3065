import dataclasses
import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import opdemult as od

VELOCITY = od.Velocity([0, 2], [1500, 2500], eta=[0, 0.1])
VERSION_1 = """version = 1
method = "sparse"
moveout = [-0.1, 0.6]
max_stretch = "none"
limit = inf
avo = true

[cut]
class = "array"
dtype = "float32"
values = [[0.1, 0.2], [0.3, 0.4]]

[velocity]
class = "VelocityField"
n_crosslines = 10

[velocity.functions.100]
class = "Velocity"
time = [0.0, 2.0]
velocity = [1500.0, 2500.0]
eta = [0.0, 0.1]

[wavelet]
class = "Gather"
data = [[1.0, -0.5]]
dt = 0.004
t0 = -0.004

[pef]
class = "PEF"
coefficients = [-1.0]
lags = [[1, 2]]

[prior]
class = "RadonPrior"
crowding = 0.5

[prior.schedule]
class = "Schedule"
passes = 3
"""
STORED = {
    "method": "sparse",
    "moveout": (-0.1, 0.6),
    "max_stretch": None,
    "limit": np.inf,
    "avo": True,
    "cut": np.float32([[0.1, 0.2], [0.3, 0.4]]),
    "velocity": od.VelocityField({100: VELOCITY}, n_crosslines=10),
    "wavelet": od.Gather([[1, -0.5]], dt=0.004, t0=-0.004),
    "pef": od.PEF([-1.0], lags=[(1, 2)]),
    "prior": od.processing.RadonPrior(crowding=0.5, schedule=od.solvers.Schedule(passes=3)),
}


@dataclasses.dataclass(frozen=True)
class Tide:
    height: np.ndarray
    filters: tuple = ()
    gauges: dict = dataclasses.field(default_factory=dict)
    phase: np.ndarray | None = None


def state(value):
    """Return all that a value holds, with its types, in a form that == can compare."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tolist()
    if isinstance(value, tuple):
        return tuple(map(state, value))
    if isinstance(value, dict):
        return {key: state(item) for key, item in value.items()}
    if hasattr(value, "__dict__") and not isinstance(value, np.ufunc):
        return type(value), {name: state(getattr(value, name)) for name in inspect.signature(type(value)).parameters}
    return type(value), value


def through(path, settings):
    od.io.write_settings(path, settings)
    return od.io.read_settings(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.toml"


@pytest.mark.parametrize("saved", [str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-8-sig")])
def test_a_file_of_version_1_opens_however_it_was_saved(path, saved):
    path.write_bytes(saved(VERSION_1))
    assert state(od.io.read_settings(path)) == state(STORED)


def test_the_text_is_short_and_has_no_defaults(path):
    od.io.write_settings(path, STORED)
    assert path.read_text() == VERSION_1.replace("version = 1", "version = 2")


def test_the_keys_of_version_1_take_their_present_names(path):
    schedule = '{class = "Schedule", revival = 0.2, revival_level = 0.5, revival_period = 4}'
    path.write_text(f'version = 1\nunevenness = false\npriors = [{{class = "Prior", schedule = {schedule}}}]\n')
    prior = od.solvers.Prior(schedule=od.solvers.Schedule(reentry=0.2, reentry_level=0.5, reentry_period=4))
    assert state(od.io.read_settings(path)) == state({"statics": False, "priors": (prior,)})


names = st.text("abc é.", min_size=1) | st.integers(-5, 5)
numbers = st.sampled_from(["f4", "f8", "i2", "i8", "?", "c8"]).flatmap(
    lambda dtype: arrays.arrays(
        dtype,
        arrays.array_shapes(min_dims=dtype == "c8", min_side=0, max_side=3),
        elements={"allow_nan": False, "allow_infinity": dtype != "c8"},
    )
)
leaves = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.just("none") | numbers
values = st.recursive(leaves, lambda inner: st.lists(inner, max_size=3).map(tuple) | st.dictionaries(names, inner))


@given(st.dictionaries(st.sampled_from("abcd"), values, min_size=3))
def test_plain_values_come_back_exactly(tmp_path_factory, settings):
    assert state(through(tmp_path_factory.getbasetemp() / "plain.toml", settings)) == state(settings)


def test_lists_and_numpy_scalars_come_back_plain(path):
    settings = {"a": [np.float32(0.1), np.int16(3)], "b": np.True_, "c": {np.int64(7): np.complex128(1j)}}
    assert state(through(path, settings)) == state({"a": (float(np.float32(0.1)), 3), "b": True, "c": {7: 1j}})


@pytest.mark.parametrize(
    "value",
    [
        od.Gather(np.float32([[0, 0.1, 0]]), dt=0.002, offset=[5], headers={"cdp": 3}, live=True),
        od.PEF(np.full((2, 3, 1), 0.1, "f4"), lags=[(1, 0)], cell=(4, 5)),
        od.VelocityField({1: VELOCITY, 9: od.Velocity([0], [1500])}, interpolation="sloth"),
        od.solvers.Prior(reweight=None, initial=np.eye(2)),
        ((VELOCITY, 1), (VELOCITY, VELOCITY), {"a": (VELOCITY,)}),
        (VELOCITY, VELOCITY),
    ],
)
def test_the_librarys_values_come_back(path, value):
    assert state(through(path, {"value": value, "after": 1})) == state({"value": value, "after": 1})


def test_any_frozen_dataclass_is_stored_once_it_is_public(path, monkeypatch):
    tide = Tide(np.arange(3.0), filters=(np.float32([1, 2]), Tide(np.zeros((0, 2)), phase=np.float32([1]))))
    with pytest.raises(TypeError, match="tide cannot be stored"):
        od.io.write_settings(path, {"tide": tide})
    monkeypatch.setattr(od.processing, "__all__", [*od.processing.__all__, "Tide"])
    monkeypatch.setattr(od.processing, "Tide", Tide, raising=False)
    assert state(through(path, {"tide": tide})) == state({"tide": tide})
    assert "height = [0.0, 1.0, 2.0]" in path.read_text()
    assert "gauges" not in path.read_text()


def test_no_two_public_dataclasses_share_a_name():
    modules = [od, *(item for name in od.__all__ if inspect.ismodule(item := getattr(od, name)))]
    kinds = {kind for one in modules for name in one.__all__ if dataclasses.is_dataclass(kind := getattr(one, name))}
    assert len({kind.__name__ for kind in kinds} - {"array", "complex", "string"}) == len(kinds)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"solver": od.solvers.sparse}, "solver"),
        ({"operator": od.operators.Diagonal(np.ones(2))}, "operator"),
        ({"prior": od.solvers.Prior(reweight=lambda model: model)}, "prior.reweight"),
        ({"parts": (1, {"a": np.array(["b"])})}, r"parts\[1\].a"),
        ({"depths": {1.5: 3}}, "depths.1.5"),
        ({"depths": {"7": 3}}, "depths.7"),
        ({"version": 2}, "version"),
    ],
)
def test_what_cannot_be_stored_is_named_and_nothing_is_written(path, settings, key):
    path.write_text("before")
    with pytest.raises((TypeError, ValueError), match=f"^{key} cannot"):
        od.io.write_settings(path, {"passes": 2} | settings)
    assert [file.read_text() for file in path.parent.iterdir()] == ["before"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("version = 1\n", "", "version is missing"),
        ("version = 1", "version = 3", "version is 3"),
        ("version = 1", 'version = "one"', "version must be"),
        ('"sparse"', "sparse", "after method: .* line 2"),
        ("0.6]", "0.6", "after m"),
        ("inf", "00:00:02", "limit is a date"),
        ('"PEF"', '"Pef"', "pef has the class 'Pef'"),
        ('"PEF"', '"Summary"', "pef has the class"),
        ('"PEF"', '"read_settings"', "pef has the class"),
        ("passes", "pases", "prior.schedule.pases is unknown"),
        ("passes = 3", "passes = 0.5", "prior.schedule: passes"),
        ("dt = 0.004\n", "", "wavelet.dt is missing"),
        ("[[1.0, -0.5]]", "[1.0, -0.5]", "wavelet: data must have the shape"),
        ("[0.3, 0.4]", "[0.3]", "cut: values must be a rectangular"),
        ("float32", "int32", "cut: values has numbers"),
        ("float32", "real", "cut: .*real"),
        ("[0.0, 2.0]", "[0.0]", "velocity.functions.100: there are 1 times"),
        ("[0.0, 2.0]", '"early"', "velocity.functions.100: time must hold"),
    ],
)
def test_a_faulty_file_is_named_with_its_key(path, old, new, said):
    path.write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=f"run.toml: .*{said}"):
        od.io.read_settings(path)
