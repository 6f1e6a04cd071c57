"""One pass that finds the columns which could join a model, or take the place of one of its terms."""

from dataclasses import dataclass

import numpy as np

from smisis._columns import Block
from smisis._posterior.likelihood import Likelihood
from smisis._posterior.quadratic import Quadratic
from smisis._screening.evidence import Evidence
from smisis._screening.scores import CANCELLED, Scores, on_all_rows
from smisis._support.arrays import Array, Floats, Indices


@dataclass(frozen=True)
class _Contest:
    """Dropping one of the model's columns changes a contender's score by a rank-one update, so the sums
    for the whole model serve every smaller one."""

    vectors: Floats  # the pull that the model leaves; then, weighted, the fixed terms and the model's columns
    weights: Floats
    width: int
    duals: Floats  # (model's columns, basis): for each, the unit direction that it alone brings
    reach: Floats  # (model's columns, outputs): the pull in that direction
    value: float
    evidence: Evidence
    price: float
    may_shift: bool
    depth: int

    def log_odds(self, linear: Array, whole: Array) -> Floats:
        """Of each column's best entry against the better of the model with and without what it ousts."""
        pull, overlaps = linear[: self.width], linear[self.width :]
        left = np.maximum(whole - (overlaps**2).sum(axis=0), CANCELLED * whole) + 1e-30

        def gained(base: float, gain: Array | float) -> Floats:
            return np.asarray(self.evidence.deviance(base) - self.evidence.deviance(base - gain)) / 2

        best = gained(self.value, (pull**2).sum(axis=0) / (2 * left)) - self.price
        for dual, reach in zip(self.duals, self.reach, strict=True):
            overlap, own = dual @ overlaps, float(reach @ reach) / 2
            gain = ((pull + reach[:, None] * overlap) ** 2).sum(axis=0) / (2 * (left + overlap**2))
            bar = max(float(gained(self.value + own, own)), self.price)
            np.maximum(best, gained(self.value + own, gain) - bar, out=best)
        return np.where(whole > 0, best, -np.inf)

    def __call__(self, block: Block) -> Scores:
        linear, square = block.products(self.vectors, self.weights, may_shift=self.may_shift)
        odds = self.log_odds(linear.astype(float), square[0].astype(float))
        return Scores(np.arange(block.start, block.stop), odds, odds).best(self.depth)


def contenders(
    likelihood: Likelihood, quadratic: Quadratic, model: tuple[int, ...], level: int, count: int
) -> tuple[Indices, Floats]:
    """The best `count` columns of the source, and their log odds."""
    terms, source = likelihood.problem.terms, likelihood.problem.design.source
    weights, width = quadratic.weights, len(quadratic.pull)
    own = quadratic.without_fixed(terms.matrix(model)[len(terms.fixed) :])
    sizes, axes = np.linalg.eigh((own * weights) @ own.T)
    real = sizes > 1e-12 * likelihood.prior.information
    duals = axes[:, real] / np.sqrt(sizes[real])
    basis = duals.T @ own
    duals /= np.maximum(np.linalg.norm(duals, axis=1, keepdims=True), 1e-300)
    fitted = basis @ quadratic.pull.T
    pull = quadratic.pull - fitted.T @ basis * weights
    # The pass wants numbers of order 1, and sums in single precision.
    size, unit = max(weights.mean(), 1e-300), quadratic.evidence.dispersion
    vectors = np.concatenate([pull / np.sqrt(unit), quadratic.fixed * weights, basis * weights]) / np.sqrt(
        size
    )
    evidence = quadratic.evidence
    contest = _Contest(
        on_all_rows(vectors, terms.rows, source.n_rows),
        on_all_rows(weights[None] / size, terms.rows, source.n_rows),
        width,
        np.concatenate([np.zeros((len(duals), len(quadratic.fixed))), duals], axis=1),
        duals @ fitted / np.sqrt(unit),
        (quadratic.value - (fitted**2).sum() / 2) / unit,
        Evidence(evidence.null_value / unit, 1.0, evidence.shape, evidence.n, width),
        likelihood.prior.price(len(model), level),
        terms.centred,
        depth := count + count // 4,
    )
    scores = Scores.merged(source.map_blocks(contest), depth)
    found = np.sort(scores.terms[np.argsort(-scores.score, kind="stable")[:depth]])
    # Sources round differently, so the last word goes to double precision.
    terms.load(found.tolist())
    columns = np.concatenate([terms[term].values for term in found.tolist()])
    odds = contest.log_odds(vectors @ columns.T, np.einsum("ji,ji,i->j", columns, columns, weights / size))
    best = np.argsort(-odds.round(8), kind="stable")[:count]
    return found[best], odds[best]
