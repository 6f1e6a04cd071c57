"""The two ways to a design: from a formula and a frame, or from `endog` and `exog`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.design.design import Design
from smisis._core.design.formula.dot import read_keep, read_right_side
from smisis._core.design.formula.syntax import Token, Variable, split_formula, tokenize
from smisis._core.design.frames.frames import as_frame, require_frame, with_labels
from smisis._core.design.frames.table import DataTable, Subset
from smisis._core.design.knowledge import PriorKnowledge
from smisis._core.design.random.options import RandomOptions
from smisis._core.design.random.syntax import keep_without_random_terms, without_random_terms
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.matching import Join, identifies_rows, join
from smisis._core.design.rows.measurements import unassigned_reads
from smisis._core.design.rows.responses import ChooseForm, RawResponse
from smisis._core.design.rows.row_options import ROW_OPTIONS, RawOptions
from smisis._core.design.rows.transform import transform_wide
from smisis._core.matrix import as_source, names_several
from smisis._core.matrix.base import Sums
from smisis._support.arrays import Array
from smisis._support.ids import as_text, is_row_numbers
from smisis._support.notes import Note, Notes


@dataclass(frozen=True)
class DataOptions:
    """The options that say how the data become a design. `smisis.isis` describes them.

    Some may come already resolved: `subset` as a `Subset`, `columns` as a `Join`, and `penalty_factor` and
    `term_groups` as `knowledge`. `notes`, if given, are reported in place of those that reading the data
    gives.
    """

    keep: Any = None
    columns: Any = None
    subset: Any = None
    missing: str = "drop"
    max_missing: Any = None
    transform: Any = None
    offset: Any = None
    exposure: Any = None
    freq_weights: Any = None
    var_weights: Any = None
    strata: Any = None
    groups: Any = None
    kinship: Any = None
    random: Any = None
    latent: Any = None
    smooth: Any = None
    penalty_factor: Any = None
    term_groups: Any = None
    knowledge: PriorKnowledge = field(default_factory=PriorKnowledge)
    notes: Sequence[Note] | None = None

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that have a value for each row."""
        return {name: getattr(self, name) for name in ROW_OPTIONS}


class FamilyNeeds(NamedTuple):
    """What the design must know of the family.

    Attributes
    ----------
    absorb_intercept
        The model has no intercept, but its factors are coded as beside one, as in Cox's model.
    takes_times
        Two columns of `endog` are a time and an event, and not successes and failures.
    by_class
        A column has a coefficient for each class.
    first_screen
        Given a design without candidates, the sums that the first screen will ask of each column. They are
        then computed in the pass that audits the columns.
    form
        Given the form of response that its spelling implies, the form that is to read it.
    """

    absorb_intercept: bool = False
    takes_times: bool = False
    by_class: bool = False
    first_screen: Callable[[Design], Sums] | None = None
    form: ChooseForm = lambda written: written


def design_from_formula(
    formula: str, data: Any, options: DataOptions, needs: FamilyNeeds, namespace: Mapping[str, Any]
) -> Design:
    """The design of a formula on a frame. Names that are not columns are looked up in `namespace`."""
    left, right = split_formula(formula)
    right, written = without_random_terms(right)
    frame, notes = require_frame(data), Notes()
    subset = resolve_subset(frame, options.subset)
    match = options.columns
    if match is not None and not isinstance(match, Join):
        has_labels = options.groups is not None or options.random is not None or bool(written)
        match = join(frame, match, notes, expects_repeats=has_labels, subset=subset)
    table, unmatched = DataTable(frame, match.source if match else None), match.unmatched if match else None
    if subset is not None:
        notes.add(f"subset= picked {len(subset.rows):,} of the data's {len(frame):,} rows.")
        table, unmatched = table.restricted(subset), None if unmatched is None else unmatched[subset.rows]
    response = RawResponse.of_formula(left, table, namespace, notes, needs.form)
    taken = {name for expression in response.plan.expressions for name in expression.columns}
    if match and match.id_column:
        taken.add(match.id_column)
    return _design(
        table,
        response,
        options,
        needs,
        notes,
        formula=formula,
        tokens=tokenize(right or "1" if written else right, table.has),
        written=written,
        array=options.columns if subset is None else None,
        namespace=namespace,
        taken=taken,
        unmatched=unmatched,
    )


def design_from_arrays(
    endog: Any, exog: Any, options: DataOptions, needs: FamilyNeeds, intercept: bool = True
) -> Design:
    """The design whose candidates are all the columns of `exog`."""
    endog, notes = with_labels(endog), Notes()
    table = _exog_table(exog, endog, notes)
    response = RawResponse.of_endog(endog, table, notes, needs.form, survival=needs.takes_times)
    return _design(
        table, response, options, needs, notes, tokens=["."], array=exog, namespace={}, intercept=intercept
    )


def resolve_subset(frame: pd.DataFrame, subset: Any) -> Subset | None:
    return subset if isinstance(subset, Subset | None) else Subset.of(frame, subset)


def _design(
    table: DataTable,
    response: RawResponse,
    options: DataOptions,
    needs: FamilyNeeds,
    notes: Notes,
    *,
    tokens: Sequence[Token],
    array: Any,
    namespace: Mapping[str, Any],
    formula: str | None = None,
    written: Sequence[str] = (),
    intercept: bool = True,
    taken: Collection[str] = (),
    unmatched: Array | None = None,
) -> Design:
    """Read the right side, transform the wide columns, choose the rows, and build the terms.

    Parameters
    ----------
    tokens
        Of the formula's right side.
    written
        What follows the bar in each of its random intercepts.
    array
        What the table's column source was made from. An array is searched for copies of the response.
    taken
        The columns that the dot leaves out, beside those that the options name.
    unmatched
        For each row, whether the column source lacks its sample.
    """
    knowledge = replace(options.knowledge, by_class=needs.by_class)
    keep, also_written = keep_without_random_terms(options.keep)
    knowledge, keep = knowledge.changed(options.penalty_factor, options.term_groups).keeping(keep)
    random = RandomOptions().changed(table, options.kinship, options.random, [*written, *also_written])
    by_row = RawOptions(options.by_row, table, {each.name: each.labels for each in random.groupings})
    used = {*taken, *by_row.columns, *random.columns}
    if "." in tokens or options.transform is not None:
        used.update(unassigned_reads(table, used, notes, thorough=options.transform is not None))
    side = read_right_side(tokens, table, used, namespace)
    if type(array) is np.ndarray and table.source is not None and side.rest[-1:] == [table.source]:
        side.arrays.append((array.reshape(table.n_rows, -1), table.source))
    kept = read_keep(keep, table, notes)
    transformed = transform_wide(
        options.transform,
        table,
        side,
        used=used,
        named=[token for token in chain(tokens, *kept) if isinstance(token, Variable)],
        unmatched=unmatched,
        frequency=by_row.frequency(),
        notes=notes,
    )
    if transformed:
        table = transformed.table
        # A copy of the response shows in the columns as they were.
        side = replace(
            read_right_side(tokens, table, used, namespace), arrays=side.arrays, converted=side.converted
        )
    if not intercept:
        side.intercept = False

    def first_screen(bare: Dataset) -> Sums:
        assert needs.first_screen is not None
        return needs.first_screen(
            Design(
                bare, kept, formula=None, absorb_intercept=needs.absorb_intercept, knowledge=PriorKnowledge()
            )
        )

    dataset = Dataset(
        table,
        response,
        by_row,
        side,
        kept,
        missing=options.missing,
        namespace=namespace,
        notes=notes,
        unmatched=unmatched,
        transformed=transformed,
        max_missing=options.max_missing,
        # Principal components and variance components are not known until the columns have been audited.
        first_screen=first_screen if needs.first_screen and options.latent is None and not random else None,
    )
    if options.notes is not None:
        dataset.notes = Notes(options.notes)
    return Design(
        dataset,
        kept,
        formula=formula,
        absorb_intercept=needs.absorb_intercept,
        latent=options.latent,
        smooth=options.smooth,
        knowledge=knowledge,
        random=random,
    )


def _exog_table(exog: Any, endog: Any, notes: Notes) -> DataTable:
    """The table of `exog`. Rows without labels of their own take those of `endog`."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    frame = as_frame(exog)
    if frame is not None:
        return DataTable(frame)
    if isinstance(exog, list | tuple) and not names_several(exog):
        exog = np.asarray(exog)
    if isinstance(exog, np.ndarray) and exog.ndim == 1:
        exog = exog[:, None]
    if isinstance(exog, np.ndarray) and exog.ndim == 2 and exog.dtype.kind in "OUS":
        index = (
            endog.index if isinstance(endog, pd.Series | pd.DataFrame) and len(endog) == len(exog) else None
        )
        return DataTable(
            pd.DataFrame(exog, index=index, columns=[f"x{at + 1}" for at in range(exog.shape[1])])
        )
    source = as_source(exog)
    source.note_reading(notes)
    if not isinstance(endog, pd.Series | pd.DataFrame) or len(endog) != source.n_rows:
        return DataTable(None, source)
    if source.sample_ids is not None and not is_row_numbers(endog.index):
        return DataTable(None, source)
    numbers = as_text(range(source.n_rows)) if source.is_numbered else None
    if numbers is not None and endog.index.dtype.kind not in "iu" and numbers.isin(endog.index).all():
        return DataTable(None, source, numbers)  # a column of AnnData's obs
    is_in_step = source.sample_ids is not None and is_row_numbers(pd.Index(source.sample_ids))
    if (source.sample_ids is not None and not is_in_step) or identifies_rows(endog.index):
        notes.add(
            "Of endog and exog, only one has labelled or shuffled rows, so they were matched by position. If "
            "that is right, pass endog.to_numpy(). If not, give both the same sample ids.",
            alert=True,
        )
    return DataTable(None, source, endog.index)
