"""The screen under `penalty_factor`: terms go by their p-values, each divided by its share of the prior."""

from dataclasses import dataclass, replace

import numpy as np

from smisis._core.design.favour import Favour
from smisis._core.matrix import Block
from smisis._core.search.screening.evidence import Evidence
from smisis._core.search.screening.scores import Scores, ScoreTask
from smisis._support.arrays import Array, Floats, Indices


@dataclass(frozen=True)
class Merit:
    """Of gains beside a model whose loss is `value`. It holds no wide data, so it can be sent to them."""

    favour: Favour
    evidence: Evidence
    value: float

    def __call__(self, terms: Indices, gain: Floats, df: Indices) -> Floats:
        return self.evidence.surprisal(self.value, gain, df) + self.favour.log_odds(terms)

    def of_columns(self, terms: Indices, gain: Floats) -> Floats:
        """In the same order but positive, since the shortlist compares them by their ratios."""
        return np.asarray(np.logaddexp(0, self(terms, gain, np.ones(len(terms), np.intp))))


@dataclass(frozen=True)
class MeritTask(ScoreTask):
    """Gives merits in place of scores."""

    merit: Merit

    def with_deviates(self, block: Block) -> tuple[Scores, Array]:
        scores, deviates = ScoreTask.with_deviates(replace(self, depth=block.stop - block.start), block)
        # Tails are dear, and among the columns without a weight the scores already give the order.
        is_named = self.merit.favour.names(scores.terms)
        parts = scores.take(is_named), scores.take(~is_named).best(self.depth)
        terms, score, ceiling = Scores._make(map(np.concatenate, zip(*parts, strict=True)))
        merits = Scores(terms, *(self.merit.of_columns(terms, each) for each in (score, ceiling)))
        return merits.take(np.argsort(terms)).best(self.depth), deviates
