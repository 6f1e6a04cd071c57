"""A penalty describes itself, also from a stored fit, and pickles without naming a private module."""

import copy
import json
import pickle
from dataclasses import dataclass
from typing import ClassVar

import pytest

import smisis
from smisis._core.solvers.penalties import Penalty, Shape, describe_penalty

BUILT_IN = [smisis.SCAD(3), smisis.MCP(), smisis.Lasso(), smisis.AdaptiveLasso(2), smisis.ElasticNet(0.9)]


@dataclass(frozen=True)
class Mnet(Penalty):
    a: float = 3.0
    _name = "mnet"
    _title = "Mnet"
    _phrase = "the Mnet penalty (a = {a:g}; Huang 2016)"
    _references: ClassVar = {"Huang 2016": "Huang, J. et al. (2016). The Mnet method."}

    def _shape(self):
        return Shape(decay=1 / self.a, ridge=0.1)


def stored(penalty):
    return json.loads(json.dumps(penalty._state()))


def test_the_built_in_penalties_store_only_their_name_and_parameters():
    assert stored(smisis.SCAD(3)) == {"name": "scad", "a": 3}
    assert stored(smisis.Lasso()) == {"name": "lasso"}
    found = describe_penalty({"name": "elastic_net", "l1_ratio": 0.9})
    assert found.title == "elastic net"
    assert found.phrase == "the elastic net penalty (L1 share 0.9; Zou and Hastie 2005)"


@pytest.mark.parametrize("penalty", [*BUILT_IN, Mnet(2)], ids=repr)
def test_a_stored_penalty_cites_its_source(penalty):
    found = describe_penalty(stored(penalty))
    (citation,) = found.references
    assert citation in found.phrase
    assert found.parameters == vars(penalty)
    assert found.is_concave == isinstance(penalty, smisis.SCAD | smisis.MCP | Mnet)


def test_a_penalty_needs_only_a_name_and_a_shape():
    class HalfLasso(Penalty):
        _name = "half_lasso"

        def _shape(self):
            return Shape(level=0.5)

    assert describe_penalty(stored(HalfLasso())) == ("half lasso", {}, "the half lasso penalty", {}, False)


@pytest.mark.parametrize("penalty", [*BUILT_IN, Mnet(2)], ids=repr)
def test_pickles_and_copies(penalty):
    assert b"smisis._core" not in pickle.dumps(penalty)
    assert pickle.loads(pickle.dumps(penalty)) == penalty == copy.deepcopy(penalty)
