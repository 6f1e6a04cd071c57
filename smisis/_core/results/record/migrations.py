"""The steps that bring the state of an earlier format version up to the current one."""

import copy
from typing import Any

State = dict[str, Any]

# Version 1 kept only the text of a note.
_KINDS_BY_PHRASE = {
    "replaced by the mean": "imputation",
    "weak ridge": "separation",
    "Separation:": "separation",
    "weaker evidence": "search",
    "standard normal prior": "ridge",
    "The penalty has shrunk": "shrinkage",
    "not converge": "convergence",
    "overdispersed": "diagnostic",
}


def _from_version_1(state: State) -> State:
    def typed(text: str) -> State:
        kinds = (kind for phrase, kind in _KINDS_BY_PHRASE.items() if phrase in text)
        return {"kind": next(kinds, "data"), "text": text, "alert": False}

    state["notes"] = [typed(text) for text in state["notes"]]
    errors = {"cov_type": "nonrobust", "maxlags": None, "n_groups": None, "evidence_checked": False}
    state["facts"] |= {"made_by_version": 1, "errors": errors, "n_wild": 0}
    return state | {"version": 2, "checks": [], "limits": None, "averaging": None}


def _from_version_2(state: State) -> State:
    recipe = state["recipe"]
    recipe["transform"] = recipe["response"]["typed_levels"] = None
    if recipe["layout"] is not None:
        recipe["layout"]["loci"] = {}
    return state | {"version": 3, "use_t": False}


def _from_version_3(state: State) -> State:
    """Version 3 reported the penalized coefficients and centred its tests on them. Its fits still do."""
    state["estimates"]["penalized"] = state["estimates"]["coefficients"]
    state["facts"]["settings"]["relax"] = False
    if state["spread"] is not None:
        state["spread"]["refit"] = None
    return state | {"version": 4}


def _from_version_4(state: State) -> State:
    """Version 5 only adds fields, whose defaults mean what version 4 meant."""
    return state | {"version": 5}


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3, 4: _from_version_4}


def migrated(state: State) -> State:
    """The state in the current version of the format."""
    if state["version"] in _MIGRATIONS:
        state = copy.deepcopy(state)
    while state["version"] in _MIGRATIONS:
        state = _MIGRATIONS[state["version"]](state)
    return state
