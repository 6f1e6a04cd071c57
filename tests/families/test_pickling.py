"""Families pickle without naming a private module, and users' own losses keep their attributes."""

import copy
import pickle

import numpy as np
import pytest
import statsmodels.api as sm

import smisis
from smisis._core.families import as_family

FAMILIES = [
    smisis.Cox("breslow"),
    smisis.Hinge(),
    smisis.Multinomial(),
    smisis.Quantile(0.3),
    smisis.LAD(),
    smisis.Huber(2, 0.5),
    smisis.ExponentialLoss(),
    as_family("negative_binomial"),
    as_family(sm.families.Tweedie(var_power=1.5)),
]


class Scaled(smisis.Loss):
    def __init__(self, factor):
        self.factor = np.array([factor])

    def value(self, y, eta):
        return self.factor * (y - eta) ** 2 / 2

    def gradient(self, y, eta):
        return self.factor * (eta - y)


class WithClosure(smisis.Huber):
    def __init__(self, t):
        super().__init__(t)
        self.corner = lambda: self.t

    def __getstate__(self):
        return self.t

    def __setstate__(self, t):
        self.__init__(t)


def copies(family):
    return [pickle.loads(pickle.dumps(family, 0)), pickle.loads(pickle.dumps(family)), copy.deepcopy(family)]


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_built_in_families(family):
    assert b"smisis._core" not in pickle.dumps(family)
    for other in copies(family):
        assert (type(other), repr(other)) == (type(family), repr(family))


def test_a_users_loss_keeps_its_attributes():
    loss = Scaled(3.0)
    assert b"smisis._core" not in pickle.dumps(loss)
    for other in copies(loss):
        assert type(other) is Scaled
        assert other.factor == 3
        assert other.factor is not loss.factor


def test_a_users_loss_may_choose_its_own_state():
    assert [other.corner() for other in copies(WithClosure(2.0))] == [2, 2, 2]
