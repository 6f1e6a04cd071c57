import sys

import pytest
from results.fits import AWKWARD, predictors

import smisis


@pytest.fixture(autouse=True)
def _no_windows():
    """Only the modules that plot import pyplot, since the others also run without matplotlib."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.switch_backend("agg")


@pytest.fixture(scope="session")
def hidden():
    """x4 matters only beside the others."""
    data = smisis.datasets.simulate("linear2", n=200, p=2000, rng=0)
    return smisis.isis("y ~ .", data, variant="var2", rng=0)


@pytest.fixture(scope="session")
def awkward():
    names = [*AWKWARD, "_hidden", r"$\bad{$"]
    frame, _, rng = predictors()
    frame.columns = [*names, *frame.columns[len(names) :]]
    frame[names] = (frame[names] - frame[names].mean()) / frame[names].std()
    frame["</title><i>"] = frame[names].sum(axis=1) + rng.normal(size=len(frame))
    return smisis.isis("Q('</title><i>') ~ .", frame, variant="var2", rng=0), names
