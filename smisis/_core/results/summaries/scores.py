"""Held-out scores in words. `scores` is always a table from `ScoreErrors.table`."""

import pandas as pd

from smisis._core.families import MEASURES
from smisis._core.results.summaries.tables import joined


def measure_name(measure: str) -> str:
    if measure.startswith("mse["):  # of one of several responses
        return f"mean squared error for {measure[4:-1]}"
    return MEASURES[measure].title if measure in MEASURES else measure


def beaten(scores: pd.DataFrame) -> list[str]:
    """List the measures whose gain over the null model has a confidence interval above zero."""
    return scores.index[scores["gain_lower"] > 0].tolist()


def verdict(scores: pd.DataFrame, null_model: str = "the model without selected terms") -> str:
    """Say in a sentence whether, and in which measures, the model predicts better than the `null_model`."""
    clear = beaten(scores)
    ahead = scores.index[scores["gain"] > 0].tolist()
    if not clear:
        if not ahead:
            return f"On held-out rows it predicts no better than {null_model}."
        lead = f"its lead in {_listed(ahead)} could be chance"
        return f"On held-out rows it is not clearly better than {null_model}: {lead}."
    exceptions = []
    if unclear := [measure for measure in ahead if measure not in clear]:
        exceptions.append(f"not clearly in {_listed(unclear)}")
    if behind := scores.index[scores["gain"].notna() & ~scores.index.isin(ahead)].tolist():
        exceptions.append(f"no better in {_listed(behind)}")
    sentence = f"On held-out rows it predicts better than {null_model}"
    if exceptions:
        sentence += f" in {_listed(clear)}, but {' and '.join(exceptions)}"
    return f"{sentence}."


def _listed(measures: list[str]) -> str:
    return joined(map(measure_name, measures))
