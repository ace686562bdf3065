"""Set-up shared by the tests and the docstring examples."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings

import opdemult as od
from opdemult.kernels.notice import TOKEN

os.environ[TOKEN] = ""  # What a command prints must not depend on which kernels are cached.
plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_namespace(doctest_namespace, request):
    doctest_namespace.update(np=np, od=od)
    if isinstance(request.node, pytest.DoctestItem):  # Examples write files by plain names.
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    """Return the folder of outside data beside the checkout, or skip the test."""
    folder = Path(__file__).resolve().parents[1] / "shared"
    if not folder.is_dir():
        pytest.skip("the outside data are not here")
    return folder
