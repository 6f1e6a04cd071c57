"""From the attributes of a model that an earlier release pickled to version 1 of the state of `ISIS`.

Such a pickle holds the design and not the inputs. It has the frame and the wide columns whole, but a response
or an option that came as an array only on the rows used. The other rows get values that drop them again.
"""

import ast
import builtins
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula.scope import FUNCTIONS
from smisis._former.columns import columns_state, given_family
from smisis._support import plain
from smisis._support.arrays import Array, Indices

State = dict[str, Any]

_WEIGHTS = ("freq_weights", "var_weights")
_SUMMARY = re.compile(r"_summary\d+_*")


def model_state(attributes: State) -> State:
    """The state of the model whose `__dict__` was `attributes`, with shells for its private parts."""
    design = attributes["_design"]
    dataset = design._dataset if hasattr(design, "_dataset") else design._sample
    transformed = getattr(dataset, "transformed", None)
    table = transformed.raw if transformed else dataset.table
    knowledge, notes = getattr(design, "_knowledge", None), _notes(dataset)
    keep = [*map(_term_text, design._keep), *sorted(knowledge.kept_groups if knowledge else ())]
    state = {
        "formula": design.formula,
        "endog": None,
        "intercept": dataset.side.intercept,
        "options": {
            "keep": keep or None,
            "missing": dataset._missing,
            "max_missing": getattr(dataset, "max_missing", None),
            "transform": transformed.kind if transformed else None,
            "latent": getattr(design, "_latent", None) or None,
            "smooth": getattr(design, "_smooth", False) or None,
            **_row_options(dataset),
        },
        "columns": {"holder": None},
        "match": None,
        "subset": None,
        "penalty_factor": (knowledge.weights, knowledge.weights_are_from_file) if knowledge else ({}, False),
        "term_groups": (knowledge.groups, knowledge.groups_are_from_file) if knowledge else ({}, False),
        "variables": {**table.borrowed, **dataset.table.borrowed},
        "listed_functions": {},
        "notes": notes,
        "family": given_family(attributes["_family"]),
        "covariance": attributes.get("_covariance", {}),
    }
    if design.formula is None:
        data = {"holder": table.frame} if table.source is None else columns_state(table.source)
        return state | {"data": data, "endog": _endog(dataset, table)}
    state |= _formula_data(dataset, table, " ".join(text for _, text, _ in notes))
    summaries: State = {}
    for name, expression in _expressions(dataset):
        _add_variables(state, expression)
        summaries |= _summaries(name, expression)
    for code, value in summaries.items():
        if not _supply_data(state, code, value):
            _name_summary(state, code, value)
    return state


def _notes(dataset: Any) -> list[tuple[str, str, bool]]:
    notes = dataset.notes if hasattr(dataset, "notes") else dataset.remarks
    if hasattr(notes, "_notes"):
        return [(note.kind, note.text, note.alert) for note in notes._notes]
    return [("data", text, text in notes.alerts) for text in notes.notes]


def _term_text(product: tuple[tuple[str, bool], ...]) -> str:
    """A kept term as `keep` takes it. Each of its variables is a name, and whether that is a column's."""
    if all(is_column for _, is_column in product):
        return ":".join(name for name, _ in product)
    return ":".join(f"Q({name!r})" if is_column else name for name, is_column in product)


def _on_all_rows(values: Array, dataset: Any, fill: float) -> Array:
    whole = np.full((dataset.table.n_rows, *values.shape[1:]), fill)
    whole[dataset.rows] = values
    return whole


def _labels(codes: Array, levels: Any, dataset: Any) -> pd.Categorical:
    categories = pd.Index(list(levels), tupleize_cols=False)
    return pd.Categorical.from_codes(_on_all_rows(codes, dataset, -1), categories)


def _row_options(dataset: Any) -> State:
    """Each option as the name of its column or, if it came as an array, as values."""
    options, used = dict(dataset.option_plan.names), dataset.options
    for option in [option for option, columns in options.items() if columns is None]:
        if option == "strata":
            options[option] = _labels(used.strata, used.strata_levels, dataset)
        else:
            fill = 0.0 if option in _WEIGHTS else np.nan
            options[option] = _on_all_rows(getattr(used, option), dataset, fill)
    # Ranks count the dropped rows too, so their frequencies were kept.
    frequency = getattr(getattr(dataset, "transformed", None), "_frequency", None)
    if frequency is not None and isinstance(options["freq_weights"], np.ndarray):
        options["freq_weights"] = frequency
    return options


def _endog(dataset: Any, table: Any) -> Any:
    plan, values = dataset.response_plan, dataset.response.values
    names = [expression.columns[0] for expression in plan.expressions]
    if plan.kind == "labels":
        columns: Any = _labels(values, getattr(plan, "typed_levels", None) or plan.levels, dataset)
    elif values.ndim == 1:
        columns = _on_all_rows(values, dataset, np.nan)
    else:
        # Where missing values are refused, a row can have gone only for holding no trials or no time.
        columns = _on_all_rows(values, dataset, 0.0 if dataset._missing == "raise" else np.nan)
        columns[:, -1] += plan.censored
    if not table._has_row_labels:
        return columns
    if values.ndim == 1:
        return pd.Series(columns, table.index, name=names[0])
    return pd.DataFrame(columns, table.index, names)


def _formula_data(dataset: Any, table: Any, notes: str) -> State:
    """The frame and the wide columns, already matched.

    Rows outside a subset were not stored. They come back as copies of another row, so that an array with a
    value for each of the caller's rows still fits.
    """
    frame, subset, rows = table.frame, getattr(table, "subset", None), None
    if subset is not None:
        rows = np.zeros(len(subset.whole), np.intp)
        rows[subset.rows] = np.arange(len(subset.rows))
        frame = frame.iloc[rows].set_axis(subset.whole)
    state = {"data": {"holder": frame}, "subset": None if subset is None else subset.rows}
    if table.source is not None:
        unmatched = _unmatched(dataset, table, notes)
        match = unmatched if rows is None else unmatched[rows], _id_column(dataset, table)
        state |= {"columns": columns_state(table.source, rows), "match": match}
    return state


def _unmatched(dataset: Any, table: Any, notes: str) -> Array:
    """For each row, whether the wide columns lacked its sample. Such rows were all given one other sample."""
    if transformed := getattr(dataset, "transformed", None):
        return np.asarray(transformed._unmatched)
    unmatched, ids = np.zeros(table.n_rows, dtype=bool), table.source.sample_ids
    if ids is not None and "whose sample id is not in columns=" in notes:
        dropped: Indices = np.setdiff1d(np.arange(table.n_rows), dataset.rows)
        own = table.frame.reset_index(allow_duplicates=True).iloc[dropped].astype(str).to_numpy()
        unmatched[dropped] = [str(ids[row]) not in cells for row, cells in zip(dropped, own, strict=True)]
    return unmatched


def _id_column(dataset: Any, table: Any) -> str | None:
    """The column by which rows were matched: the one that is neither used nor accounted for by the dot."""
    side = dataset.side
    if table.source.sample_ids is None:
        return None
    known = {*side.mentioned, *side.unusable}
    known.update(name for product in side.products for name, _ in product)
    known.update(name for expression in dataset.response_plan.expressions for name in expression.columns)
    for names in dataset.option_plan.names.values():
        known.update([names] if isinstance(names, str) else names or ())
    for _, source in side.arrays:
        known.update(() if source._names._labels is None else source._names._labels)
    return next((str(label) for label in table.frame.columns if str(label) not in known), None)


def _expressions(dataset: Any) -> Iterator[tuple[str, Any]]:
    """Every expression of the formula and of `keep`, with the name of the variable that it is part of."""
    for expression in dataset.response_plan.expressions:
        yield dataset.response_plan.name, expression
    for reading in dataset._readings.values():
        yield reading.name, reading.expression
        for option in reading._options.values():  # the contrast and the levels of C()
            yield reading.name, option.func.__self__


def _add_variables(state: State, expression: Any) -> None:
    """Put into `state` what an expression took from the caller's scope."""
    state["listed_functions"] |= {name: key for name, key in expression.known.items() if name != key}
    state["variables"] |= {name: one for name, one in expression.functions.items() if name != expression.code}
    for name, value in expression.constants.items():
        if not _SUMMARY.fullmatch(name):
            state["variables"][name] = plain.decode(value)


def _summaries(written: str, expression: Any) -> dict[str, Any]:
    """By their code, the values of the summaries of the caller's data, such as ``df.age.mean()``.

    The expression has a name in place of each, so the code is found by comparing it with what was `written`.
    """
    names = _SUMMARY.findall(expression.code)
    pattern = r"(.+?[)\]](?:\.\w+)*)".join(map(re.escape, _SUMMARY.split(expression.code)))
    for found in (re.fullmatch(pattern, written), re.search(pattern, written)):
        if found:
            values = [plain.decode(expression.constants[name]) for name in names]
            return dict(zip(found.groups(), values, strict=True))
    return {}


def _supply_data(state: State, code: str, value: Any) -> bool:
    """Put into `state` data of which a summary has its stored value, if any can be found.

    The summary's own data were not stored. Mostly they are the model's frame; and a mean, a quantile or an
    extreme is also that of the value alone.
    """
    frame, variables = state["data"]["holder"], state["variables"]
    known = {"np": np, **vars(builtins), **FUNCTIONS, **variables}
    stand_ins = [frame]
    if isinstance(value, int | float):
        stand_ins += [np.array([value]), pd.DataFrame(value, [0], frame.columns)]
    for stand_in in stand_ins:
        try:
            names = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
            supplied = dict.fromkeys(names - known.keys(), stand_in)
            is_same = np.array_equal(eval(code, known | supplied), value)
        except Exception:  # the caller's code, on data that it was not written for
            continue
        hides_a_part = any(name.partition(".")[0] in supplied for name in variables)
        if is_same and (stand_in is frame or not hides_a_part):
            variables |= supplied
            return True
    return False


def _name_summary(state: State, code: str, value: Any) -> None:
    """Give a summary's value a name, and write that in its place in the formula and in `keep`."""
    name = f"summary_{sum(other.startswith('summary_') for other in state['variables']) + 1}"
    pattern = re.compile(r"(?<![\w.])" + r"\s*".join(map(re.escape, code.replace(" ", ""))))
    state["variables"][name] = value
    state["formula"] = pattern.sub(name, state["formula"])
    if state["options"]["keep"]:
        state["options"]["keep"] = [pattern.sub(name, term) for term in state["options"]["keep"]]
