"""Small frames, and a design's terms as plain tables."""

import json

import numpy as np
import pandas as pd

from smisis._core.design import DataOptions, FamilyNeeds, Recipe, entry
from smisis._core.search import Candidates


def design_from_formula(formula, data, namespace=None, absorb_intercept=False, **options):
    needs = FamilyNeeds(absorb_intercept)
    return entry.design_from_formula(formula, data, DataOptions(**options), needs, namespace or {})


def design_from_arrays(endog, exog, intercept=True, survival=False, missing="raise", **options):
    given = DataOptions(missing=missing, **options)
    return entry.design_from_arrays(endog, exog, given, FamilyNeeds(survival, survival), intercept)


def mixed_frame(n=40, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("yabcd"))
    frame["f"] = rng.permutation(np.resize(["u", "v", "w"], n))
    frame["g"] = rng.permutation(np.resize(["no", "yes"], n))
    return frame


def numeric_frame(n=40, p=4, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, p + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{j + 1}" for j in range(p))])


def term_ids(design):
    return [at for at, name in enumerate(Candidates(design).term_names()) if name not in design.set_aside]


def term_names(design):
    return list(map(Candidates(design).term_name, term_ids(design)))


def full_recipe(design):
    return Candidates(design).recipe(term_ids(design))


def full_matrix(design):
    """The model with every term, as the fit sees it."""
    terms = [*design.kept, *map(Candidates(design).term, term_ids(design))]
    ones = np.ones((int(design.intercept), len(design.index)))
    values = np.concatenate([ones, *(term.values for term in terms)]).T
    names = ["Intercept"] * design.intercept + [name for term in terms for name in term.column_names]
    return pd.DataFrame(values, index=design.index, columns=names)


def stored(recipe, functions=None):
    return Recipe.from_state(json.loads(json.dumps(recipe.to_state(), allow_nan=False)), functions)
