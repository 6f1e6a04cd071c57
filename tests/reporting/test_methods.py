import re

import numpy as np
import pytest
from results.fits import data

import smisis
from smisis._reporting.methods import methods

CASES = [
    (
        {},
        ["SCAD penalty (a = 3.7", "backward elimination", "bar falls", "best model of any"],
        ["seed", "ridge"],
    ),
    ({"preset": "paper"}, ["2d/3", "last round's terms", "chosen by BIC"], ["backward", "extended"]),
    ({"iterate": False, "d": 7}, ["ranked once", "d = 7", "Fan and Lv 2008"], ["round", "backward"]),
    ({"penalty": smisis.MCP(2.5), "step": 3}, ["a = 2.5", "the best 3;"], ["SCAD"]),
    ({"penalty": "lasso", "tune": "ebic", "ebic_gamma": 0.5}, ["the lasso", "gamma = 0.5"], ["bar falls"]),
    ({"penalty": "adaptive_lasso", "tune": "aic"}, ["adaptive lasso", "AIC"], ["extended"]),
    ({"penalty": "elastic_net", "tune": 0.2}, ["L1 share 0.5", "lambda = 0.2, fixed"], []),
    ({"penalty": None}, ["no penalty"], ["lambda", "penalized path"]),
    ({"tune": "cv", "cv": 3, "rng": 0}, ["3-fold", "seed was 0", "marginal ranking"], []),
    ({"tune": data("normal", seed=1)}, ["validation rows"], ["cross-validation"]),
    ({"variant": "var1", "n_splits": 3}, ["3 parts", "Var1", "fixed size"], []),
    ({"variant": "var2", "keep": "g7"}, ["Var2", "held g7, unpenalized"], ["fixed size"]),
    ({"step": smisis.Permutation(0.9, 2)}, ["up to 2", "0.9 quantile", "Feng"], []),
    ({"deletion": False, "conditioning": "offset"}, ["No term was deleted", "as an offset"], ["refitted"]),
]


@pytest.mark.parametrize(("options", "said", "unsaid"), CASES)
def test_the_paragraph_follows_the_settings_and_lists_what_it_cites(options, said, unsaid):
    paragraph, references = methods(smisis.ISIS.from_formula("y ~ .", data("normal")).fit(**options)._record)
    assert [words for words in said if words not in paragraph] == []
    assert [words for words in unsaid if words in paragraph] == []
    years = {match[0]: match[1] for match in re.finditer(r"[A-Z]\w+ ((?:19|20)\d\d)[;)]", paragraph)}
    assert sorted(re.search(r"\((\d+)\)", entry)[1] for entry in references) == sorted(years.values())


def test_what_was_done_to_the_rows_is_told():
    frame = data("counts").assign(years=2.0)
    frame.iloc[0, 3] = None
    dropped = methods(smisis.sis("y ~ .", frame, "poisson", exposure="years"))[0]
    assert "299 observations (1 more" in dropped and "an exposure (years)" in dropped
    assert "replaced by its mean" in methods(smisis.sis("y ~ .", frame, "poisson", missing="mean"))[0]


def test_the_turns_that_few_rows_force_are_told():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    x = rng.normal(size=(60, 500))
    x[:, :30] = 0.6 * x[:, :30] + (2.4 * y + rng.normal(size=60))[:, None]  # one pack of correlated genes
    tumours = smisis.isis("y ~ .", smisis.datasets.load_srbct()[0], "multinomial")
    fits = [tumours, smisis.ISIS(y, x, "binomial").fit(tune="cv", rng=0)]
    turns = {
        "closing step": [bool(fit._selection.search.companions) for fit in fits],
        "standard normal prior": [bool(fit._selection.problem.shrinkage) for fit in fits],
    }
    for words, taken in turns.items():
        assert any(taken) and [words in methods(fit)[0] for fit in fits] == taken
    assert "weak ridge" in methods(tumours)[0]
