"""The one plain, versioned state behind JSON files and pickles. docs/stored-fits.md describes it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Any, Literal, get_args, get_origin

import numpy as np
import pandas as pd

from smisis._core.design import Recipe
from smisis._core.families import Family, as_family, family_from_state
from smisis._core.families.sample import Sample
from smisis._core.results.record.migrations import migrated
from smisis._core.results.record.record import (
    Averaging,
    Estimates,
    Facts,
    FamilyFacts,
    Hazard,
    Limits,
    Record,
    Round,
    Rows,
    Splitting,
    Spread,
    Statistics,
    Trace,
)
from smisis._core.search.diagnostics import Check
from smisis._support import plain
from smisis._support.arrays import Floats
from smisis._support.notes import Note

FORMAT, VERSION = "smisis fit", 4

_SAMPLE_ARRAYS = ("y", "frequency", "var_weights", "offset", "trials", "event", "entry", "strata")


@dataclass(frozen=True)
class StoredRecord:
    family: Family | None
    recipe: Recipe
    rows: Rows | None
    facts: Facts
    notes: list[Note]
    checks: list[Check]
    estimates: Estimates
    spread: Spread | None
    limits: Limits | None
    averaging: Averaging | None
    statistics: Statistics
    rounds: list[Round]
    path: Trace
    splits: Splitting | None
    baseline: list[Hazard]


_SECTIONS = {field.name: field.type for field in fields(StoredRecord)[3:]}


def without_rows(record: Record) -> StoredRecord:
    return StoredRecord(record.family, record.recipe, None, *(getattr(record, name) for name in _SECTIONS))


def to_state(record: Record) -> dict[str, Any]:
    sections = {name: _encode(getattr(record, name)) for name in _SECTIONS}
    return {"format": FORMAT, "version": VERSION, **sections, "recipe": record.recipe.to_state()}


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else plain.encode(value.tolist())
    return [_encode(item) for item in value] if isinstance(value, list) else plain.encode(value)


def _decode(kind: Any, value: Any, place: str) -> Any:
    """The value as the annotation `kind` describes it, or an error that names its `place` in the state."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin is UnionType and type(None) in arguments:
        return None if value is None else _decode(arguments[0], value, place)
    if origin is Literal and value in arguments:
        return value
    if is_dataclass(kind) and isinstance(value, dict):
        return kind(**_decode_all({field.name: field.type for field in fields(kind)}, value, f"{place}."))  # type: ignore[operator]
    if origin is dict and isinstance(value, dict):
        return _decode_all(dict.fromkeys(value, arguments[1]), value, f"{place}.")
    if origin is list and isinstance(value, list):
        return [_decode(arguments[0], item, place) for item in value]
    if kind is Floats and isinstance(value, list):
        array = np.array(plain.decode(value))
        if array.dtype.kind in "fi":
            return array.astype(float)
    if kind is float and (type(value) in (int, float) or (isinstance(value, dict) and "float" in value)):
        return float(plain.decode(value))
    if type(value) in (arguments if origin is UnionType else (kind,)):
        return value
    raise ValueError(f"{place} is not of the right type")


def _decode_all(kinds: dict[str, Any], state: dict[str, Any], prefix: str) -> dict[str, Any]:
    for name in kinds.keys() - state.keys():
        raise ValueError(f"it lacks {prefix}{name}")
    return {name: _decode(kind, state[name], prefix + name) for name, kind in kinds.items()}


def _shaped(array: Floats, shape: tuple[int, ...], place: str) -> Floats:
    """JSON loses the shape of an empty array."""
    if array.shape != shape and (array.size or 0 not in shape):
        raise ValueError(f"{place} has the shape {array.shape}, not {shape}")
    return array.reshape(shape)


def _consistent(record: StoredRecord) -> StoredRecord:
    estimates, spread, path, facts = record.estimates, record.spread, record.path, record.facts
    n_columns, n_outputs = len(record.recipe.column_names), len(estimates.outputs) or 1
    coefficients = _shaped(estimates.coefficients, (n_columns, n_outputs), "estimates.coefficients")
    penalized = _shaped(estimates.penalized, coefficients.shape, "estimates.penalized")
    if spread is not None:
        _shaped(spread.centre, (n_columns,), "spread.centre")
        covariance = _shaped(spread.covariance, (coefficients.size,) * 2, "spread.covariance")
        refit = None if spread.refit is None else _shaped(spread.refit, coefficients.shape, "spread.refit")
        spread = replace(spread, covariance=covariance, refit=refit)
    for side in vars(record.limits).values() if record.limits else ():
        _shaped(side, (n_columns,), "limits")
    if record.averaging:
        _shaped(record.averaging.importance, (len(facts.selected),), "averaging.importance")
    _shaped(path.criterion, path.lambdas.shape, "path.criterion")
    _shaped(path.coefficients, (len(path.lambdas), n_outputs * len(path.columns)), "path.coefficients")
    for curve in record.baseline:
        _shaped(curve.log_hazard, (len(curve.times),), "baseline.log_hazard")
    splits = record.splits
    rules = {
        "a round of its splits lacks a part": splits is None
        or all(len(one.sets) == len(splits.part_sizes) for one in splits.rounds),
        "a coefficient is not finite": np.isfinite(coefficients).all(),
        "path.chosen is out of range": 0 <= path.chosen < len(path.lambdas),
        "its terms and its formula disagree": facts.kept + facts.selected
        == [term.name for term in record.recipe.terms],
        "its classes and its outputs disagree": len(facts.classes) - len(estimates.outputs) in (0, 1)
        if estimates.outputs
        else len(facts.classes) in (0, 2),
    }
    for fault in (fault for fault, holds in rules.items() if not holds):
        raise ValueError(fault)
    return replace(
        record,
        estimates=replace(estimates, coefficients=coefficients, penalized=penalized),
        spread=spread,
    )


def damaged(error: Exception) -> ValueError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(". ")
    return ValueError(f"The stored fit is damaged: {cause}. Store it again from a fresh fit.")


DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError, OSError)


def from_state(state: Any, family: Any, functions: Mapping[str, Any] | None) -> StoredRecord:
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise ValueError("This is not a fit that smisis stored. read_json reads what to_json wrote.")
    version = state.get("version")
    if type(version) is not int or version < 1:
        raise damaged(ValueError(f"its version is {version!r}"))
    if version > VERSION:
        raise ValueError(
            f"The fit is stored in format version {version}, and this smisis reads up to version {VERSION}. "
            "Upgrade smisis."
        )
    try:
        state = migrated(state)
    except DAMAGE as error:
        raise damaged(error) from error
    recipe = Recipe.from_state(state.get("recipe", {}), functions)
    try:
        record = _consistent(StoredRecord(None, recipe, None, **_decode_all(_SECTIONS, state, "")))
        builtin = _builtin_family(record.facts.family)
    except DAMAGE as error:
        raise damaged(error) from error
    return replace(record, family=builtin if family is None else _passed_family(record.facts.family, family))


def _builtin_family(facts: FamilyFacts) -> Family | None:
    if not facts.builtin:
        return None
    family = family_from_state({"name": facts.name, "settings": facts.settings})
    if family is None:
        raise ValueError(f"smisis has no family {facts.name!r}")
    return family


def _passed_family(stored: FamilyFacts, given: Any) -> Family:
    family = as_family(given)
    passed = FamilyFacts.of(family)
    if _encode(passed) != _encode(stored):
        raise ValueError(
            f"The fit used {_described(stored)}, but family= is {_described(passed)}. Pass the one it used."
        )
    return family


def _described(family: FamilyFacts) -> str:
    return (
        f"{'the built-in' if family.builtin else 'your own'} {family.name} {family.settings or ''}".rstrip()
    )


def rows_to_state(rows: Rows) -> dict[str, Any]:
    # The index goes as a list, since pandas' own pickles do not carry over between its versions.
    return {
        "index": rows.index.tolist(),
        "index_names": list(rows.index.names),
        "exog": rows.exog,
        "eta": rows.eta,
        "parts": list(rows.parts),
        **{name: getattr(rows.sample, name) for name in _SAMPLE_ARRAYS},
    }


def rows_from_state(state: dict[str, Any], family: Family, facts: Facts) -> Rows:
    names = state["index_names"]
    index = (
        pd.MultiIndex.from_tuples(state["index"], names=names)
        if len(names) > 1
        else pd.Index(state["index"], name=names[0], tupleize_cols=False)
    )
    state = {"entry": None} | state  # before version 3 no row had one
    sample = Sample(levels=tuple(facts.classes), **{name: state[name] for name in _SAMPLE_ARRAYS})
    return Rows(family, index, state["exog"], sample, state["eta"], state["parts"])


def parse_file(path: str | os.PathLike[str]) -> Any:
    content = Path(path).expanduser().read_bytes()
    if content[:1] == b"\x80":
        raise ValueError(f"{path} is a pickle, not JSON. If you trust it, read it with ISISResults.load.")
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged, cut short or not JSON ({error}). read_json reads what to_json wrote."
        ) from error
