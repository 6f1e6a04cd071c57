"""All that results are made from, as plain values. The field names here are those of the stored format."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import pandas as pd

from smisis._core.design import Recipe
from smisis._core.families import Family, Objective
from smisis._core.families.sample import Sample
from smisis._core.search.diagnostics import Check
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note

Label = bool | int | float | str


@dataclass(frozen=True)
class FamilyFacts:
    name: str
    settings: dict[str, Any]
    link: str | None
    builtin: bool
    ratio: str | None  # the heading of exp(coefficient), if the summary shows that

    @classmethod
    def of(cls, family: Family) -> "FamilyFacts":
        return cls(
            family._name, family._settings(), family._link_name, family._is_builtin, family._ratio_name
        )


@dataclass(frozen=True)
class Errors:
    """How the standard errors were measured."""

    cov_type: str
    maxlags: int | None
    n_groups: int | None
    evidence_checked: bool


@dataclass(frozen=True)
class Facts:
    formula: str | None
    response: str
    classes: list[Label]
    family: FamilyFacts
    settings: dict[str, Any]
    time: float  # of the fit, in seconds since 1970
    n_rows: int
    n_dropped: int
    n_candidates: int
    kept: list[str]
    screened: list[str]
    selected: list[str]
    lam: float
    converged: bool
    stop_reason: str
    made_by_version: int  # of the format: version 1's fits chose their terms in another way
    errors: Errors
    n_wild: int  # rows that were given no weight


@dataclass(frozen=True)
class Estimates:
    coefficients: Floats  # (columns, outputs), on the data's scale
    outputs: list[Label]  # empty if there is only one
    penalized: Floats  # the path's point, laid out alike


@dataclass(frozen=True)
class Spread:
    """The covariance for the columns less `centre`, which stays accurate where a column is 1e9 + noise."""

    centre: Floats
    covariance: Floats  # output by output, as statsmodels orders it
    refit: Floats | None = None  # the coefficients that it belongs to, if the estimates are shrunken ones


@dataclass(frozen=True)
class Limits:
    """By column. A new row's value beyond them counts as the limit."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Member:
    prior: str
    size: int
    weight: float
    error: float  # at its best ridge


@dataclass(frozen=True)
class Averaging:
    """Of a fit by tune="predict". The errors are cross-validated, per observation."""

    members: list[Member]
    iterated: list[str]  # the terms that the rounds found
    importance: Floats  # by selected term
    n_folds: int
    measure: str
    error: float
    null_error: float
    error_rate: float | None


@dataclass(frozen=True)
class Statistics:
    llf: float
    aic: float
    bic: float
    scale: float
    df_model: float
    df_resid: float
    measures: dict[str, float]


@dataclass(frozen=True)
class Round:
    recruited: list[str]
    deleted: list[str]
    size: int
    lam: float
    criterion: float


@dataclass(frozen=True)
class Trace:
    columns: list[str]
    lambdas: Floats
    coefficients: Floats  # (lambdas, outputs * columns)
    criterion: Floats
    chosen: int


@dataclass(frozen=True)
class SplitRound:
    sets: list[list[str]]  # each part's terms, best first
    intersection: list[str]


@dataclass(frozen=True)
class Splitting:
    part_sizes: list[int]
    rounds: list[SplitRound]


@dataclass(frozen=True)
class Hazard:
    """The cumulative hazard of a row whose linear predictor is 0."""

    stratum: int
    times: Floats
    log_hazard: Floats


@dataclass(frozen=True)
class Marginal:
    """The best terms taken one at a time. It needs the wide matrix, and is not stored."""

    gains: pd.Series  # by term, best first
    n_candidates: int
    has_kept: bool


@dataclass(frozen=True)
class Rows:
    """The training rows, in the model's own columns only."""

    family: Family
    index: pd.Index
    exog: Floats  # (rows, columns)
    sample: Sample
    eta: Floats  # (fitted outputs, rows), as the objective takes it
    parts: list[Indices]

    @cached_property
    def objective(self) -> Objective:
        return self.family._objective(self.sample)

    def linear(self, estimates: Estimates) -> Floats:
        """(rows, reported outputs). A Cox model's `eta` differs by a constant, as its columns are centred."""
        return self.exog @ estimates.coefficients + self.sample.offset[:, None]


class Record(Protocol):
    """A fresh fit works these out when asked; a stored one has read them."""

    @property
    def family(self) -> Family | None: ...  # None if it is the user's own and was not passed back
    @property
    def recipe(self) -> Recipe: ...
    @property
    def rows(self) -> Rows | None: ...
    @property
    def facts(self) -> Facts: ...
    @property
    def notes(self) -> list[Note]: ...
    @property
    def checks(self) -> list[Check]: ...
    @property
    def estimates(self) -> Estimates: ...
    @property
    def spread(self) -> Spread | None: ...  # None for an average
    @property
    def limits(self) -> Limits | None: ...
    @property
    def averaging(self) -> Averaging | None: ...
    @property
    def statistics(self) -> Statistics: ...
    @property
    def rounds(self) -> list[Round]: ...
    @property
    def path(self) -> Trace: ...
    @property
    def splits(self) -> Splitting | None: ...
    @property
    def baseline(self) -> list[Hazard]: ...


class Unavailable(ValueError, AttributeError):
    """What this fit cannot give. As an AttributeError, it lets `hasattr` answer."""


def family_of(record: Record) -> Family:
    if record.family is None:
        facts = record.facts.family
        link = f" with the link {facts.link}" if facts.link else ""
        raise Unavailable(
            f"This fit used your own family, {facts.name}{link}, whose code a JSON file does not hold. "
            "Pass it when reading: smisis.read_json(path, family=...)."
        )
    return record.family


def spread_of(record: Record) -> Spread:
    if record.spread is None:
        raise not_for_averages("Standard errors, tests and intervals are")
    return record.spread


def tested_coefficients(record: Record) -> Floats:
    """Those that the covariance belongs to, and so the centre of every test and interval."""
    refit = spread_of(record).refit
    return record.estimates.coefficients if refit is None else refit


def not_for_averages(subject: str) -> ValueError:
    return Unavailable(
        f'{subject} not available with tune="predict", whose model averages many shrunken fits and does not '
        "claim that its terms matter. Use cross_validate() for its error, or the default tune to test terms."
    )


def rows_of(record: Record, purpose: str) -> Rows:
    if record.rows is None:
        raise lacking_rows(purpose)
    return record.rows


def lacking_rows(purpose: str) -> ValueError:
    return Unavailable(
        f"{purpose} needs the training rows, which a fit does not hold after read_json or remove_data. "
        "Store it with save() to keep them, or fit again."
    )
