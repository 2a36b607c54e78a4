"""Fixtures, and the names that examples in docstrings and in the manual take for granted."""

import signal

import matplotlib.pyplot as plt
import numpy as np
import pytest

import subgroupreg as sgr

plt.switch_backend("Agg")


@pytest.fixture(scope="session", autouse=True)
def example_names(doctest_namespace, tmp_path_factory):
    calcium = sgr.datasets.load_calcium()
    doctest_namespace.update(
        np=np,
        sgr=sgr,
        calcium=calcium,
        res=sgr.fit("y ~ age | CA*bDCA | age + bPB", calcium, k=2),
        folder=tmp_path_factory.mktemp("examples"),
    )


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture
def ctrl_c():
    """A shell starts background jobs deaf to Ctrl-C, and a test of it would then never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
