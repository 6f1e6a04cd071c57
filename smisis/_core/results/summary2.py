"""statsmodels' second kind of summary, whose tables are DataFrames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from smisis._core.results.estimates import RegressionResults
from smisis._core.results.record.record import spread_of
from smisis._core.results.summaries.tables import Table, TextSummary, one_line

_NOT_HONEST = "The standard errors, p-values and intervals do not allow for the selection."
_OF_A_LIKELIHOOD = ("AIC:", "BIC:", "Log-Likelihood:")


class FrameSummary(summary2.Summary):
    """Its HTML and LaTeX keep users' text as text."""

    def _escaping(self) -> TextSummary:
        tables: list[Table] = []
        for frame, settings in zip(self.tables, self.settings, strict=True):
            rows = [
                [settings["float_format"] % cell if isinstance(cell, float) else cell for cell in row]
                for row in frame.itertuples(index=settings["index"], name=None)
            ]
            stubs = [""] * settings["index"]
            aligns = "l" * len(stubs) + settings["align"] * frame.shape[1]
            header = [*stubs, *frame.columns] if settings["header"] else []
            tables.append(Table(rows, aligns, header, "" if tables else self.title or ""))
        return TextSummary(tables, self.extra_txt)

    def as_html(self) -> str:
        return self._escaping().as_html()

    def as_latex(self, label: str = "") -> str:
        text = self._escaping().as_latex()
        return f"{text}\n\\label{{{label}}}" if label else text


def summarize_in_frames(
    results: RegressionResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
) -> FrameSummary:
    record, wald = results._record, results._wald
    spread_of(record)
    facts, names = record.facts, record.recipe.column_names
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname has {len(xname)} names, but the model has {len(names)} columns.")
    response = facts.response if yname is None else yname
    overview = summary2.summary_model(results)
    overview |= {"Model:": facts.family.name, "Dependent Variable:": response, "Cov. Type:": results.cov_type}
    left_out = ("Model Family:", *(_OF_A_LIKELIHOOD if "loss" in record.statistics.measures else ()))
    summary = FrameSummary()
    summary.add_title(one_line(f"Results: {results.method}" if title is None else title))
    summary.add_dict({key: one_line(value) for key, value in overview.items() if key not in left_out})

    letter = "t" if wald.use_t else "z"
    header = ["Coef.", "Std.Err.", letter, f"P>|{letter}|", f"[{alpha / 2}", f"{1 - alpha / 2}]"]
    figures = np.column_stack(
        [wald.coefficients, wald.errors, wald.ratios, wald.pvalues, wald.intervals(alpha)]
    )
    if wald.shrunken is not None:
        header, figures = ["Coef.", "Refit", *header[1:]], np.column_stack([wald.shrunken, figures])
    headings = [f"{response} = {label}" for label in record.estimates.outputs] or [""]
    for heading, part in zip(headings, np.split(figures, len(headings)), strict=True) if names else ():
        table = pd.DataFrame(part, list(names if xname is None else xname), header)
        if heading:  # over a column of the names, as in MNLogit's
            table.insert(0, heading, table.index)
        summary.add_df(table, index=not heading, float_format=float_format)
    for note in (
        _NOT_HONEST if facts.selected else "No term was selected.",
        *(one.text for one in record.notes),
    ):
        summary.add_text(one_line(note))
    return summary
