"""Held-out scores in words."""

import pandas as pd

_NAMES = {"error_rate": "error rate", "auc": "AUC"}


def measure_name(measure: str) -> str:
    return _NAMES.get(measure, measure)


def beaten(figures: pd.DataFrame) -> list[str]:
    """The measures in which the model is clearly better than the one without selected terms."""
    return figures.index[figures["gain_lower"] > 0].tolist()


def verdict(figures: pd.DataFrame, rival: str = "the model without selected terms") -> str:
    def names(measures: list[str]) -> str:
        *rest, last = map(measure_name, measures)
        return f"{', '.join(rest)} and {last}" if rest else last

    clear = beaten(figures)
    ahead = figures.index[figures["gain"] > 0].tolist()
    if not clear:
        if not ahead:
            return f"On held-out rows it predicts no better than {rival}."
        lead = f"its lead in {names(ahead)} could be chance"
        return f"On held-out rows it is not clearly better than {rival}: {lead}."
    unclear = [measure for measure in ahead if measure not in clear]
    behind = figures.index[figures["gain"].notna() & ~figures.index.isin(ahead)].tolist()
    rest = [
        f"{words} {names(some)}"
        for words, some in (("not clearly in", unclear), ("no better in", behind))
        if some
    ]
    but = f" in {names(clear)}, but {' and '.join(rest)}" if rest else ""
    return f"On held-out rows it predicts better than {rival}{but}."
