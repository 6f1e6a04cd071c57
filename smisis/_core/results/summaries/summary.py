"""The summary of a fit."""

import time
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.results.record.record import FamilyFacts, Label, Record, covariance_of
from smisis._core.results.record.wald import Wald
from smisis._core.results.summaries import averages, knowledge
from smisis._core.results.summaries.splits import Splits
from smisis._core.results.summaries.tables import (
    FrameSummary,
    SummaryTable,
    TextSummary,
    abridged,
    formatted,
    one_line,
)
from smisis._support.checks import is_number

Pairs = Sequence[tuple[str, Any]]

_MEASURES = {"deviance": "Deviance", "pearson_chi2": "Pearson chi2", "n_events": "No. Events", "loss": "Loss"}
_RULES = {"adaptive": "adaptive EBIC", "ebic": "EBIC", "bic": "BIC", "aic": "AIC", "cv": "cross-validation"}
_PENALTIES = {"scad": "SCAD", "mcp": "MCP"}
_NOT_HONEST = (
    "The standard errors, p-values and intervals treat the terms as chosen in advance. They do not allow for "
    "the selection, so they overstate the evidence. split_inference() gives p-values and intervals that do."
)
_NAIVE_IN_BRIEF = "The standard errors, p-values and intervals do not allow for the selection."
_OF_A_LIKELIHOOD = ("AIC:", "BIC:", "Log-Likelihood:")
_ROUNDS_LEGEND = (
    "Size counts the terms that a round carried on, which include some on trial. Criterion is that of the "
    "round's best model; lower is better, and the empty model scores 0."
)


def side_by_side(left: Pairs, right: Pairs, title: str) -> SummaryTable:
    def cells(pair: tuple[str, Any] | None) -> list[Any]:
        return [f"{pair[0]}:", pair[1]] if pair else ["", ""]

    return SummaryTable(
        [cells(one) + cells(other) for one, other in zip_longest(left, right)], "lrlr", title=title
    )


def response_lines(response: str, classes: list[Label], family: FamilyFacts) -> list[tuple[str, str]]:
    shown = {
        key: value for key, value in family.settings.items() if key != "link" and value not in (None, False)
    }
    lines = [("Dep. Variable", response)]
    if len(classes) == 2:
        lines.append(("Event", f"{classes[1]} (against {classes[0]})"))
    elif classes:
        lines.append(("Classes", abridged([str(label) for label in classes], 24)))
    lines.append(("Model Family", family.name + _bracketed(shown)))
    return lines + ([("Link Function", family.link)] if family.link else [])


def _bracketed(settings: dict[str, Any]) -> str:
    shown = (f"{key}={value:g}" if is_number(value) else f"{key}={value}" for key, value in settings.items())
    return f"({', '.join(shown)})" if settings else ""


def _penalty(penalty: dict[str, Any] | None) -> str:
    if penalty is None:
        return "none"
    name = _PENALTIES.get(penalty["name"], penalty["name"].replace("_", " "))
    return name + _bracketed({key: value for key, value in penalty.items() if key != "name"})


def _overview(record: Record, response: str, title: str | None) -> SummaryTable:
    facts, statistics = record.facts, record.statistics
    settings, when = facts.settings, time.localtime(facts.time)
    method, tune = settings["method"].upper(), settings["tune"]
    qualifiers = [settings["variant"].capitalize()] * (settings["variant"] != "vanilla")
    qualifiers += ["as published"] * (settings["preset"] == "paper")
    tuning = [
        ("Penalty", _penalty(settings["penalty"])),
        ("Tuning", _RULES.get(tune, tune) if isinstance(tune, str) else "fixed lambda"),
        ("Lambda", f"{facts.lam:.4g}"),
    ]
    if facts.made_by_version > 3:
        has_ridge = any(note.kind in ("ridge", "separation") for note in record.notes)
        refit = "refit with a ridge" if has_ridge else "unpenalized refit"
        tuning.append(("Coefficients", refit if settings["relax"] else "penalized"))
    left = [
        *response_lines(response, facts.classes, facts.family),
        ("Method", ", ".join([method, *qualifiers])),
        *(averages.overview_lines(record.averaging) if record.averaging else tuning),
        ("Candidate Terms", f"{facts.n_candidates:,}"),
        *knowledge.overview_lines(settings),
        *[("Screened Terms", f"{len(facts.screened)} (d = {settings['d']})")] * (not record.averaging),
        ("Selected Terms", len(facts.selected)),
        *([("Kept Terms", len(facts.kept))] if facts.kept else []),
    ]
    figures = {_MEASURES[name]: value for name, value in statistics.measures.items()}
    if "loss" not in statistics.measures:
        figures |= {"Log-Likelihood": statistics.llf, "AIC": statistics.aic, "BIC": statistics.bic}
    lags = "" if facts.errors.maxlags is None else f" ({facts.errors.maxlags} lags)"
    right = [
        ("No. Observations", facts.n_rows),
        *([("Rows Dropped", facts.n_dropped)] if facts.n_dropped else []),
        *([("Rows Without Weight", facts.n_outliers)] if facts.n_outliers else []),
        *([("No. Groups", facts.errors.n_groups)] if facts.errors.n_groups else []),
        ("Df Residuals", f"{round(statistics.df_resid, 2):.10g}"),
        ("Df Model", f"{round(statistics.df_model, 2):g}"),
        ("Scale", f"{statistics.scale:#.5g}"),
        *((name, f"{value:.6g}") for name, value in figures.items()),
        *[("Covariance Type", facts.errors.cov_type + lags)]
        * (not record.averaging and facts.made_by_version > 1),
        ("Date", time.strftime("%a, %d %b %Y", when)),
        ("Time", time.strftime("%H:%M:%S", when)),
    ]
    return side_by_side(left, right, f"{method} Regression Results" if title is None else title)


def _coefficients(wald: Wald, response: str, names: Sequence[str], alpha: float) -> list[SummaryTable]:
    record = wald.record
    ratio, outputs = record.facts.family.ratio, record.estimates.outputs
    coef, error, statistic, p = wald.coefficients, wald.errors, wald.ratios, wald.pvalues
    ends = wald.intervals(alpha)
    letter = "t" if wald.use_t else "z"
    header = ["coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    if ratio:
        with np.errstate(over="ignore"):
            ends = np.exp(np.column_stack([coef, ends]))
        header.insert(4, ratio)
    rows = [
        [
            formatted(coef[at], 4),
            formatted(error[at]),
            formatted(statistic[at]),
            f"{p[at]:.3f}",
            *map(formatted, ends[at]),
        ]
        for at in range(len(coef))
    ]
    if (shrunken := wald.shrunken) is not None:
        header = ["coef", "refit", *header[1:]]
        rows = [[formatted(own, 4), *row] for own, row in zip(shrunken, rows, strict=True)]
    return [
        SummaryTable(
            [[name, *row] for name, row in zip(names, rows[number * len(names) :], strict=False)],
            "l" + "r" * len(header),
            [heading, *header],
        )
        for number, heading in enumerate([f"{response}={label}" for label in outputs] or [""])
    ]


def _rounds(record: Record) -> SummaryTable:
    rows = [
        [
            number,
            one.size,
            formatted(one.criterion, 2),
            abridged(one.recruited, 25),
            abridged(one.deleted, 25),
        ]
        for number, one in enumerate(record.rounds, 1)
    ]
    return SummaryTable(rows, "lrrll", ["Round", "Size", "Criterion", "Recruited", "Deleted"], "Rounds")


def summarize(
    wald: Wald, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> TextSummary:
    record = wald.record
    facts, names = record.facts, record.recipe.column_names
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname has {len(xname)} names, but the model has {len(names)} columns.")
    response = facts.response if yname is None else yname
    tables = [_overview(record, response, title)]
    remarks = knowledge.notes(record) + [note.text for note in record.notes]
    if record.averaging:
        tables += averages.tables(record, record.averaging, response, names if xname is None else xname)
        return TextSummary(tables, averages.notes(record.averaging) + remarks)
    if names:
        tables += _coefficients(wald, response, names if xname is None else xname, alpha)
    notes = [_NOT_HONEST if facts.selected else "No term was selected."]
    if facts.family.ratio and names:
        tested = wald.label or "coef"
        notes.append(f"{facts.family.ratio} is the hazard ratio, exp({tested}), and the interval is for it.")
    if record.rounds:
        tables.append(_rounds(record))
    legend = f" {_ROUNDS_LEGEND}" if len(record.rounds) > 1 else ""
    notes.append(f"The rounds stopped because {facts.stop_reason}.{legend}")
    if record.splits is not None:
        splits = Splits._of(record, record.splits)
        tables.append(splits._table())
        notes += splits._notes()
    return TextSummary(tables, notes + remarks)


def summarize_in_frames(
    wald: Wald,
    overview: dict[str, Any],
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
) -> FrameSummary:
    """What ``ISISResults.summary2`` gives. `overview` is statsmodels' own description of the results."""
    record = wald.record
    covariance_of(record)
    facts, names = record.facts, record.recipe.column_names
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname has {len(xname)} names, but the model has {len(names)} columns.")
    response = facts.response if yname is None else yname
    overview = overview | {
        "Model:": facts.family.name,
        "Dependent Variable:": response,
        "Cov. Type:": facts.errors.cov_type,
    }
    left_out = ("Model Family:", *(_OF_A_LIKELIHOOD if "loss" in record.statistics.measures else ()))
    summary = FrameSummary()
    summary.add_title(one_line(f"Results: {facts.settings['method'].upper()}" if title is None else title))
    summary.add_dict({key: one_line(value) for key, value in overview.items() if key not in left_out})

    letter = "t" if wald.use_t else "z"
    header = ["Coef.", "Std.Err.", letter, f"P>|{letter}|", f"[{alpha / 2}", f"{1 - alpha / 2}]"]
    values = np.column_stack(
        [wald.coefficients, wald.errors, wald.ratios, wald.pvalues, wald.intervals(alpha)]
    )
    if wald.shrunken is not None:
        header, values = ["Coef.", "Refit", *header[1:]], np.column_stack([wald.shrunken, values])
    headings = [f"{response} = {label}" for label in record.estimates.outputs] or [""]
    for heading, part in zip(headings, np.split(values, len(headings)), strict=True) if names else ():
        table = pd.DataFrame(part, list(names if xname is None else xname), header)
        if heading:  # over a column of the names, as in MNLogit's
            table.insert(0, heading, table.index)
        summary.add_df(table, index=not heading, float_format=float_format)
    for note in (
        _NAIVE_IN_BRIEF if facts.selected else "No term was selected.",
        *(one.text for one in record.notes),
    ):
        summary.add_text(one_line(note))
    return summary
