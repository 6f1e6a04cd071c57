"""The two ways to a design: from a formula and a frame, or from `endog` and `exog`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.design import Design
from smisis._core.design.formula.algebra import Product
from smisis._core.design.formula.dot import read_keep, read_right_side
from smisis._core.design.formula.syntax import Variable, split_formula, tokenize
from smisis._core.design.frames.frames import as_frame, require_frame, with_labels
from smisis._core.design.frames.subset import Subset
from smisis._core.design.frames.table import Table
from smisis._core.design.knowledge import Knowledge
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.matching import is_telling, join
from smisis._core.design.rows.responses import ResponseReading
from smisis._core.design.rows.row_options import OptionReading
from smisis._core.design.rows.transform import transform_wide
from smisis._core.matrix import as_source
from smisis._core.matrix.base import Sums
from smisis._support.ids import as_text, is_row_numbers
from smisis._support.notes import Notes


def design_from_formula(
    formula: str,
    data: Any,
    *,
    keep: Any = None,
    columns: Any = None,
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
    absorb_intercept: bool = False,
    transform: Any = None,
    max_missing: Any = None,
    latent: Any = None,
    smooth: Any = None,
    penalty_factor: Any = None,
    term_groups: Any = None,
    by_class: bool = False,
    first_screen: Callable[[Design], Sums] | None = None,
    **row_options: Any,
) -> Design:
    """With `absorb_intercept` the design has no intercept, but its factors are coded as beside one."""
    left, right = split_formula(formula)
    knowledge, keep = Knowledge(by_class=by_class).changed(penalty_factor, term_groups).keeping(keep)
    frame, notes = require_frame(data), Notes()
    namespace = {} if namespace is None else namespace
    subset = None if subset is None else Subset.of(frame, subset)
    is_grouped = row_options.get("groups") is not None
    match = (
        None if columns is None else join(frame, columns, notes, expects_repeats=is_grouped, subset=subset)
    )
    table, unmatched = Table(frame, match.source if match else None), match.unmatched if match else None
    if subset is not None:
        notes.add(f"subset= picked {len(subset.rows):,} of the data's {len(frame):,} rows.")
        table, unmatched = table.restricted(subset), None if unmatched is None else unmatched[subset.rows]
    response = ResponseReading.of_formula(left, table, namespace, notes)
    options = OptionReading(row_options, table)
    used = {name for expression in response.plan.expressions for name in expression.columns}
    used.update(options.columns, [match.id_column] if match and match.id_column else [])
    tokens = tokenize(right, table.has)
    side = read_right_side(tokens, table, used, namespace)
    if (
        match
        and subset is None
        and type(columns) is np.ndarray
        and side.rest
        and match.source.n_columns == side.rest[-1].n_columns
    ):
        side.arrays.append((columns, match.source))
    kept = read_keep(keep, table, notes)
    named = [token for token in chain(tokens, *kept) if isinstance(token, Variable)]
    transformed = transform_wide(
        transform,
        table,
        side,
        used=used,
        named=named,
        unmatched=unmatched,
        frequency=options.frequency(),
        notes=notes,
    )
    if transformed:
        table = transformed.table
        # A copy of the response shows in the columns as they were.
        side = replace(
            read_right_side(tokens, table, used, namespace), arrays=side.arrays, converted=side.converted
        )
    dataset = Dataset(
        table,
        response,
        options,
        side,
        kept,
        missing=missing,
        namespace=namespace,
        notes=notes,
        unmatched=unmatched,
        transformed=transformed,
        max_missing=max_missing,
        first_screen=_of_dataset(first_screen if latent is None else None, kept, absorb_intercept),
    )
    return Design(
        dataset,
        kept,
        formula=formula,
        absorb_intercept=absorb_intercept,
        latent=latent,
        smooth=smooth,
        knowledge=knowledge,
    )


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    keep: Any = None,
    missing: str = "raise",
    intercept: bool = True,
    survival: bool = False,
    transform: Any = None,
    max_missing: Any = None,
    latent: Any = None,
    smooth: Any = None,
    penalty_factor: Any = None,
    term_groups: Any = None,
    by_class: bool = False,
    first_screen: Callable[[Design], Sums] | None = None,
    **row_options: Any,
) -> Design:
    """A survival design has no intercept, and its factors are coded as beside one."""
    notes = Notes()
    knowledge, keep = Knowledge(by_class=by_class).changed(penalty_factor, term_groups).keeping(keep)
    endog = with_labels(endog)
    table = _exog_table(exog, endog, notes)
    response = ResponseReading.of_endog(endog, table, notes, survival=survival)
    options = OptionReading(row_options, table)
    used = set(options.columns)
    side = read_right_side(["."], table, used, {})
    if table.source is not None and type(exog) is np.ndarray and side.rest == [table.source]:
        side.arrays.append((exog.reshape(table.n_rows, -1), table.source))
    kept = read_keep(keep, table, notes)
    transformed = transform_wide(
        transform, table, side, used=used, named=chain(*kept), frequency=options.frequency(), notes=notes
    )
    if transformed:
        table = transformed.table
        side = replace(read_right_side(["."], table, used, {}), arrays=side.arrays, converted=side.converted)
    side.intercept = intercept
    dataset = Dataset(
        table,
        response,
        options,
        side,
        kept,
        missing=missing,
        namespace={},
        notes=notes,
        transformed=transformed,
        max_missing=max_missing,
        first_screen=_of_dataset(first_screen if latent is None else None, kept, survival),
    )
    return Design(
        dataset,
        kept,
        formula=None,
        absorb_intercept=survival,
        latent=latent,
        smooth=smooth,
        knowledge=knowledge,
    )


def _of_dataset(
    first_screen: Callable[[Design], Sums] | None, kept: Sequence[Product], absorb_intercept: bool
) -> Callable[[Dataset], Sums] | None:
    if first_screen is None:
        return None
    return lambda bare: first_screen(
        Design(bare, kept, formula=None, absorb_intercept=absorb_intercept, knowledge=Knowledge())
    )


def _exog_table(exog: Any, endog: Any, notes: Notes) -> Table:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    frame = as_frame(exog)
    if frame is not None:
        return Table(frame)
    if isinstance(exog, list | tuple):
        exog = np.asarray(exog)
    if isinstance(exog, np.ndarray) and exog.ndim == 1:
        exog = exog[:, None]
    if isinstance(exog, np.ndarray) and exog.ndim == 2 and exog.dtype.kind in "OUS":
        index = (
            endog.index if isinstance(endog, pd.Series | pd.DataFrame) and len(endog) == len(exog) else None
        )
        return Table(pd.DataFrame(exog, index=index, columns=[f"x{at + 1}" for at in range(exog.shape[1])]))
    source = as_source(exog)
    for remark in source.remarks:
        notes.add(remark)
    if not isinstance(endog, pd.Series | pd.DataFrame) or len(endog) != source.n_rows:
        return Table(None, source)
    if source.sample_ids is not None and not is_row_numbers(endog.index):
        return Table(None, source)
    numbers = as_text(range(source.n_rows)) if source.is_numbered else None
    if numbers is not None and endog.index.dtype.kind not in "iu" and numbers.isin(endog.index).all():
        return Table(None, source, numbers)  # a column of AnnData's obs
    is_in_step = source.sample_ids is not None and is_row_numbers(pd.Index(source.sample_ids))
    if (source.sample_ids is not None and not is_in_step) or is_telling(endog.index):
        notes.add(
            "Of endog and exog, only one has labelled or shuffled rows, so they were matched by position. If "
            "that is right, pass endog.to_numpy(). If not, give both the same sample ids.",
            alert=True,
        )
    return Table(None, source, endog.index)
