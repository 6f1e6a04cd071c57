"""The terms among which the chains move, and the posterior's weight on each model of them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from smisis._core.inference.sampler.gram import Gram, log_marginal
from smisis._core.inference.sampler.likelihood import Likelihood
from smisis._core.inference.sampler.quadratic import Quadratic
from smisis._core.inference.sampler.tempering import Tempering
from smisis._support.arrays import Floats, Indices

_SAME = 1e-10
_MOST_REMEMBERED = 500_000


class WorkingSet:
    """Exact copies count as one term with several names, of which a model holds at most one.

    A model is an array of places in `copies`. The place `empty` stands for no term.
    """

    def __init__(
        self, likelihood: Likelihood, quadratic: Quadratic, tempering: Tempering, ids: Iterable[int]
    ) -> None:
        self.likelihood, terms = likelihood, likelihood.problem.terms
        terms.load(ids := sorted(ids))
        ids = [term for term in ids if terms[term].df]
        self.copies = _grouped_copies(ids, [terms[term].values for term in ids], terms.shares)
        self.place = {term: place for place, group in enumerate(self.copies) for term in group}
        self.ids = [group[0] for group in self.copies]
        self.empty = len(self.ids)
        values = [terms[term].values for term in self.ids]
        bounds = np.cumsum([0, *map(len, values)], dtype=np.intp)
        self.gram = Gram.of(quadratic, np.concatenate([likelihood.fixed[:0], *values]), bounds)
        self.is_exact = bool(likelihood.objective.is_quadratic and bounds[-1] == len(values) or not values)
        n_candidates = max(likelihood.prior.n_candidates, len(ids), 1)
        self.prior = replace(
            likelihood.prior, n_candidates=n_candidates, sampled_share=max(len(ids), 1) / n_candidates
        )
        price = self.prior.price(len(likelihood.terms), 0)
        log_odds = np.log(list(map(len, self.copies)))
        if favour := likelihood.problem.design.favour:
            log_odds = np.array([np.logaddexp.reduce(favour.log_odds(np.array(own))) for own in self.copies])
        self.log_weights = np.append(log_odds - price * tempering.excess(self.ids), 0.0)
        self._fitted: dict[tuple[int, frozenset[int]], float] = {}

    def fitted(self, held: Indices, level: int, places: list[int]) -> Floats:
        """The log marginal likelihood of the model `held` with each of a few places added."""
        if len(self._fitted) > _MOST_REMEMBERED // (len(held) + 1):
            self._fitted.clear()
        base = frozenset(held.tolist())
        keys = {place: (level, base if place == self.empty else base | {place}) for place in places}
        if new := [place for place, key in keys.items() if key not in self._fitted]:
            additions = [None if place == self.empty else self.ids[place] for place in new]
            logs = self.likelihood.log_marginals(self.terms_of(held), additions, level)
            self._fitted.update(zip(map(keys.__getitem__, new), logs.tolist(), strict=True))
        return np.array([self._fitted[key] for key in keys.values()])

    def terms_of(self, model: Indices) -> tuple[int, ...]:
        return tuple(sorted(self.ids[place] for place in model.tolist()))

    def log_posterior(self, model: Indices, level: int) -> float:
        """Up to a constant."""
        if self.is_exact:
            marginal = log_marginal(self.gram, model, self.prior.ridges[level])
        else:
            marginal = self.fitted(model, level, [self.empty])[0]
        return float(marginal + self.log_weights[model].sum()) + self.prior.log_probability(len(model), level)


def _grouped_copies(ids: list[int], values: list[Floats], shares: Floats) -> list[list[int]]:
    """Standardized columns that are equal but for their sign lie side by side along any direction."""
    single = [at for at, each in enumerate(values) if len(each) == 1]
    groups = {at: [ids[at]] for at in range(len(ids))}
    direction = np.random.default_rng(0).normal(size=len(shares)) * np.sqrt(shares)
    keys = np.abs([values[at][0] @ direction for at in single])
    order = np.argsort(keys)
    for run in np.split(order, np.flatnonzero(np.diff(keys[order]) > 1e-7) + 1) if single else ():
        if len(run) > 1:
            first, *others = sorted(single[at] for at in run)
            for other in others:
                if abs(values[first][0] * shares @ values[other][0]) > 1 - _SAME:
                    groups[first] += groups.pop(other)
    return list(groups.values())
