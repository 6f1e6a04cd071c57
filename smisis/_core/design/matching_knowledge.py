"""Match the user's prior knowledge with a formula's candidates: keep, leave out, group and weigh them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf

import numpy as np

from smisis._core.design.formula.algebra import Product
from smisis._core.design.groups import GroupColumns
from smisis._core.design.knowledge import PriorKnowledge
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.terms import Built, FormulaTerms
from smisis._support.arrays import Indices
from smisis._support.notes import counted, listed, nearest_column, shown


class MatchedKnowledge:
    """These are the formula's terms, with `penalty_factor` and `term_groups` applied.

    `terms` lacks the candidates that a factor keeps or leaves out, and the members of `groups`. `weights`
    has the other factors by term id, and `settings` describes both options for the summary.
    """

    def __init__(
        self, dataset: Dataset, keep: Sequence[Product], knowledge: PriorKnowledge, *, has_constant: bool
    ) -> None:
        self._dataset, self._knowledge, self._has_constant = dataset, knowledge, has_constant
        weights = {name: own for name, own in knowledge.weights.items() if name not in knowledge.groups}
        terms = FormulaTerms(dataset, keep, has_constant=has_constant)
        kept = terms.ids(name for name, weight in weights.items() if weight == 0)
        if kept:
            keep = [*keep, *map(terms.product, kept.values())]
            terms = FormulaTerms(dataset, keep, has_constant=has_constant)
        self.terms = terms
        self._left_out = terms.ids(name for name, weight in weights.items() if weight == inf)
        terms.withdraw(self._left_out.values())
        self.plain = terms.plain()  # with the members of the groups
        self.kept_groups: dict[str, GroupColumns] = {}
        self.groups, grouped = self._grouped() if knowledge.groups else (None, set())
        self.weights = self._weighed(grouped)  # by term id, where they are not 1
        self.settings = self._settings(len(grouped))

    def _grouped(self) -> tuple[GroupColumns | None, set[str]]:
        """Move the groups' members out of the terms, and return the groups and those names."""
        terms, knowledge = self.terms, self._knowledge
        names = dict.fromkeys(name for members in knowledge.groups.values() for name in members)
        n_plain, first_built = self.plain.n_columns, terms.n_columns
        ids = {name: at for name, at in terms.ids(names).items() if not n_plain <= at < first_built}
        self._account_for("term_groups", names, ids, is_file=knowledge.groups_are_from_file)
        members = {}
        for group, own in knowledge.groups.items():
            found = np.array([ids[name] for name in own if name in ids], dtype=np.intp)
            if len(found):
                members[group] = np.where(found < n_plain, found, found - first_built + n_plain)
        built = list(terms.built)
        terms.withdraw(ids.values())
        if taken := [*terms.ids(members), *(one.term.name for one in terms.kept if one.term.name in members)]:
            raise ValueError(
                f"The group {shown(taken[0])} of term_groups= has the name of another term. Rename the "
                "group, or make that term one of its members."
            )
        members = self._keeping(members, built)
        if empty := [name for name in knowledge.groups if name not in members and not self._is_kept(name)]:
            terms.notes.add(
                f"No column was left to screen in {counted(len(empty), 'group')}: {listed(empty)}."
            )
        members = {name: own for name, own in members.items() if knowledge.weights.get(name) != inf}
        return self._groups(members, built) if members else None, set(ids)

    def _groups(self, members: dict[str, Indices], built: list[Built]) -> GroupColumns:
        return GroupColumns(
            self._dataset,
            self.plain,
            built,
            members,
            has_constant=self._has_constant,
            by_class=self._knowledge.by_class,
        )

    def _keeping(self, members: dict[str, Indices], built: list[Built]) -> dict[str, Indices]:
        """Keep the groups that are to be kept, and return the others without those columns."""
        weights, kept = self._knowledge.weights, self._knowledge.kept_groups
        for name in [name for name in members if name in kept or weights.get(name) == 0]:
            if name in members:
                taken = members.pop(name)
                group = self.kept_groups[name] = self._groups({name: taken}, built)
                self.terms.keep(Built((), group.plan(0), group.term(0)))
                rests = ((other, own[~np.isin(own, taken)]) for other, own in members.items())
                members = {other: own for other, own in rests if len(own)}
        return members

    def _is_kept(self, name: str) -> bool:
        return any(one.term.name == name for one in self.terms.kept)

    def _weighed(self, grouped: set[str]) -> dict[int, float]:
        """Give the penalty factors that are not 1 by term id, and warn of any without effect."""
        terms, knowledge = self.terms, self._knowledge
        if not (weights := knowledge.weights):
            return {}
        ids, first = terms.ids(weights), terms.n_columns + len(terms.built)
        numbers = self.groups.numbers if self.groups else {}
        ids |= {name: first + numbers[name] for name in weights if name in numbers}
        others = [name for name in weights if name not in ids]
        members = [name for name in others if name in grouped and name not in knowledge.groups]
        kept = [name for name in others if weights[name] and self._is_kept(name)]
        for names, reason in (
            (members, "which term_groups= has put in a group. Weigh the group"),
            (kept, "which every model keeps"),
        ):
            if names:
                text = f"penalty_factor= has no effect on {listed(names)}, {reason}."
                terms.notes.add(text, kind="option", alert=True)
        known = {*ids, *grouped, *knowledge.groups}
        self._account_for("penalty_factor", weights, known, is_file=knowledge.weights_are_from_file)
        return {at: weights[name] for name, at in ids.items() if weights[name] != 1}

    def _account_for(self, option: str, names: Iterable[str], used: Iterable[str], *, is_file: bool) -> None:
        """Refuse or report the `names` that were of no use, unless another note has said why."""
        terms, table, names = self.terms, self._dataset.table, list(names)
        explained = {*used, *terms.set_aside, *self._left_out, *(one.term.name for one in terms.kept)}
        others = [name for name in names if name not in explained]
        unknown = [name for name in others if not table.has(name)]
        if unknown and (not is_file or len(unknown) == len(names)):
            offered = [*self.plain.names(), *(one.term.name for one in terms.built), *self._knowledge.groups]
            hint = (
                nearest_column(unknown[0], offered)
                or f" The candidates have names like {listed(offered[:3])}."
            )
            remedy = "" if is_file else " Leave out what the data lack; a file's unknown names are skipped."
            raise ValueError(f"{option}= lists {listed(unknown)}, unknown to these data.{hint}{remedy}")
        if unknown:
            text = f"Skipped {len(unknown):,} of the {len(names):,} names in {option}=, unknown to these data"
            terms.notes.add(f"{text}: {listed(unknown)}.", alert=True)
        if unoffered := [name for name in others if table.has(name)]:
            text = (
                f"{option}= has no effect on {listed(unoffered)}, which the formula does not offer as such."
            )
            terms.notes.add(text, kind="option", alert=True)

    def _settings(self, n_grouped: int) -> dict[str, dict[str, float]]:
        """Summarize what was used, as counts that stay few however long the lists."""
        settings: dict[str, dict[str, float]] = {}
        given, own = self._knowledge.weights, list(self.weights.values())
        sides = Counter("favoured" if weight < 1 else "disfavoured" for weight in own)
        sides["kept"] = sum(given.get(one.term.name) == 0 for one in self.terms.kept)
        groups_left_out = [name for name in self._knowledge.groups if given.get(name) == inf]
        sides["left_out"] = len(self._left_out) + len(groups_left_out)
        if sides.total():
            extremes = {"least": min(own, default=1.0), "most": max(own, default=1.0)}
            settings["penalty_factor"] = {side: count for side, count in sides.items() if count} | extremes
        if groups := self.groups:
            settings["term_groups"] = {
                "groups": len(groups),
                "members": n_grouped,
                "most_columns": groups.most_columns,
                "components": groups.n_components if groups.may_be_reduced else 0,
            }
        return settings
