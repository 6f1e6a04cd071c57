"""Markdown tables, and the summaries that fill them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

SHARES = ("screened", "all", "exact")  # reported as means; other measures as medians


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def formatted(value: float, measure: str) -> str:
    if measure in SHARES:
        return f"{value:.2f}"
    if measure == "size":
        return f"{value:g}"
    if measure == "error":
        return f"{value:.4f}"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def centre(draws: pd.DataFrame, measure: str) -> float:
    return draws[measure].mean() if measure in SHARES else draws[measure].median()


def summary(draws: pd.DataFrame, measure: str) -> str:
    return formatted(centre(draws, measure), measure) if measure in draws else ""


def recovery(draws: pd.DataFrame) -> str:
    return f"{summary(draws, 'all')} / {summary(draws, 'exact')}"


def found_share(draws: pd.DataFrame) -> float:
    return draws["found"].sum() / draws["true"].sum()


def false_share(draws: pd.DataFrame) -> float:
    return 1 - draws["found"].sum() / draws["size"].sum() if draws["size"].any() else 0.0


def gap_in_errors(draws: pd.DataFrame, measure: str, published: float, published_draws: int = 100) -> float:
    """Our Monte Carlo estimate less the published one, in standard errors of the difference."""
    values, ours = draws[measure].to_numpy(), centre(draws, measure)
    if measure in SHARES:
        pooled = np.average([ours, published], weights=[len(values), published_draws])
        sd = np.sqrt(pooled * (1 - pooled))
    else:
        resamples = np.random.default_rng(0).choice(values, (500, len(values)))
        sd = np.median(resamples, axis=1).std() * np.sqrt(len(values))
    error = sd * np.sqrt(1 / len(values) + 1 / published_draws)
    return (ours - published) / max(error, 1e-12)
