"""From each stored version to the next."""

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


def migrated(state: State) -> State:
    return _from_version_1(copy.deepcopy(state)) if state["version"] == 1 else state
