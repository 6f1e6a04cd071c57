"""Whatever results hand out pickles without naming a private module, so that the layout is free to change."""

import pickle
import pickletools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from families.ordinal import CumulativeLogit, Ordered
from results.fits import EVERY_FAMILY, data, formula

import smisis
from smisis._core.results.summaries.methods import methods
from smisis._core.solvers.penalties import Penalty, Shape


def private_modules(content):
    """Protocol 2 names each class and function in the argument of one opcode."""
    names = (argument for code, argument, _ in pickletools.genops(content) if code.name == "GLOBAL")
    return sorted({name for name in names if name.startswith("smisis._")})


def round_trip(value):
    assert private_modules(pickle.dumps(value, protocol=2)) == []
    return pickle.loads(pickle.dumps(value))


def same(ours, theirs):
    pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), check_exact=True)


def test_a_private_class_would_be_noticed():
    facts = smisis.sis("y ~ .", data("normal"))._record.facts
    assert f"{type(facts).__module__} Facts" in private_modules(pickle.dumps(facts, protocol=2))


@pytest.mark.parametrize(("kind", "family"), [*EVERY_FAMILY, ("overdispersed", "negative_binomial")])
def test_the_parts_of_a_fit(kind, family):
    frame = data(kind, n=150)
    res = smisis.isis(formula(kind), frame, family, variant="var1", rng=0)
    same(round_trip(res).params, res.params)
    same(round_trip(res.model).exog, res.model.exog)
    assert type(round_trip(res.family)) is type(res.family)
    same(round_trip(res.path).coefficients, res.path.coefficients)
    assert repr(round_trip(res.path)) == repr(res.path)
    splits = round_trip(res.splits)
    assert splits.summary().as_text() == res.splits.summary().as_text()
    assert splits.rows[1].equals(res.splits.rows[1])
    for which in ("mean", "linear"):
        prediction = res.get_prediction(frame, which)
        same(round_trip(prediction).summary_frame(0.2), prediction.summary_frame(0.2))
    for summary in (res.summary(), res.summary2(), res.summary().tables[1], res.splits.summary()):
        restored = round_trip(summary)
        assert (restored.as_text(), restored.as_html()) == (summary.as_text(), summary.as_html())
    if res.refit is not None:
        ours, theirs = (refit.predict(frame) for refit in (round_trip(res.refit), res.refit))
        same(*(getattr(one, "predicted_values", one) for one in (ours, theirs)))
    test = res.t_test(np.eye(res.params.size)[-1])
    same(round_trip(test).summary_frame(), test.summary_frame())


@pytest.mark.parametrize("options", [{}, {"d": 5, "keep": "g3", "penalty_factor": {"g1": 0.5}}])
def test_a_screen(options):
    ranked = smisis.screen("y ~ .", data("binary"), "binomial", **options)
    restored = round_trip(ranked)
    same(restored.ranking, ranked.ranking)
    assert (restored.nobs, restored.notes) == (ranked.nobs, ranked.notes)
    assert restored.summary().as_text() == ranked.summary().as_text()


@pytest.mark.parametrize(("kind", "family"), [("normal", "gaussian"), ("binary", "binomial")])
def test_what_statsmodels_computes_for_a_fit(kind, family):
    res = smisis.sis("y ~ g0 + g1", data(kind), family)
    same(round_trip(res.wald_test_terms()).table, res.wald_test_terms().table)
    same(round_trip(res.get_influence()).hat_matrix_diag, res.get_influence().hat_matrix_diag)
    same(round_trip(res.get_margeff()).margeff, res.get_margeff().margeff)


def test_what_the_user_added_to_a_summary_or_a_ranking_stays():
    summary = smisis.sis("y ~ .", data("normal")).summary()
    summary.add_extra_txt(["Checked by me."])
    assert "Checked by me." in round_trip(summary).as_text()
    ranked = smisis.screen("y ~ .", data("normal"), d=3)
    ranked.ranking["gene"] = ["BRCA1", None, "TP53"]
    ranked.ranking["position"] = pd.array([1, None, 3], "Int64")
    same(round_trip(ranked).ranking, ranked.ranking)


@dataclass(frozen=True)
class FirmPenalty(Penalty):
    knots: tuple[float, float] = (0.5, 4.0)
    _name = "firm"
    _phrase = "a firm penalty (Nobody 2000)"
    _references: ClassVar = {"Nobody 2000": "Nobody, A. (2000). Firm penalties."}

    def _shape(self):
        return Shape(knee=self.knots[0], decay=1 / (self.knots[1] - self.knots[0]))


@pytest.mark.parametrize("options", [{"penalty": FirmPenalty()}, {"tune": "predict", "cv": 2}])
def test_a_users_family_and_penalty_are_stored_and_shown(options, tmp_path):
    frame = data("normal", n=150)
    frame["y"] = pd.cut(frame["y"], [-99, -1, 0, 1, 99], labels=list("abcd"))
    res = smisis.isis("y ~ g0 + g1 + g2 + g3", frame, CumulativeLogit(), rng=0, **options)
    res.to_json(path := tmp_path / "fit.json")
    pickled = round_trip(res)
    for restored in (pickled, smisis.read_json(path, family=CumulativeLogit())):
        assert restored.family.cuts == res.family.cuts
        same(restored.predict(frame), res.predict(frame))
        same(restored.predict(frame, "class"), res.predict(frame, "class"))
    assert isinstance(pickled._record.rows.sample.kind, Ordered)
    for restored in (pickled, smisis.read_json(path)):
        assert restored.summary().as_text() == res.summary().as_text()
        assert methods(restored._record) == methods(res._record)
    if "penalty" in options:
        assert "firm(knots=(0.5, 4.0))" in res.summary().as_text()
        paragraph, references = methods(res._record)
        assert "used a firm penalty" in paragraph and "Nobody, A. (2000). Firm penalties." in references
        prediction = res.get_prediction(frame)
        same(round_trip(prediction).summary_frame(), prediction.summary_frame())
