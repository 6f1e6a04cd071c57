"""The summary's tables of what a fit estimates beside its coefficients: cut points, or errors' covariance."""

import numpy as np
import pandas as pd

from smisis._core.results.record.cut_points import cut_point_table, has_cut_points
from smisis._core.results.record.wald import Wald
from smisis._core.results.summaries.tables import SummaryTable, formatted

_MOST_CORRELATED = 8  # responses, whose correlations still fit in the summary's width


def nuisance_frames(wald: Wald, alpha: float) -> dict[str, pd.DataFrame]:
    """Give each table by its title."""
    record, frames = wald.record, {}
    if has_cut_points(record):
        limits = {"std_err": "std err", "lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"}
        frames["Cut points"] = cut_point_table(wald, alpha).rename(columns=limits).rename_axis(None)
    if (covariance := record.statistics.residual_covariance) is not None:
        names, deviations = record.estimates.outputs, np.sqrt(covariance.diagonal())
        title, frame = "Residuals: standard deviations", pd.DataFrame({"std dev": deviations}, names)
        if len(names) <= _MOST_CORRELATED:
            with np.errstate(all="ignore"):
                correlations = pd.DataFrame(covariance / deviations / deviations[:, None], names, names)
            title, frame = f"{title} and correlations", pd.concat([frame, correlations], axis=1)
        frames[title] = frame
    return frames


def nuisance_tables(wald: Wald, alpha: float) -> list[SummaryTable]:
    return [
        SummaryTable(
            [
                [label, formatted(first, 4), *map(formatted, rest)]
                for label, first, *rest in frame.itertuples()
            ],
            "l" + "r" * frame.shape[1],
            ["", *frame.columns],
            title,
        )
        for title, frame in nuisance_frames(wald, alpha).items()
    ]
