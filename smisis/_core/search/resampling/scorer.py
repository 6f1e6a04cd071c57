"""How well a linear predictor does on rows that its fit has not seen."""

import numpy as np

from smisis._core.families import Family, Objective, Sample, Tally
from smisis._support.arrays import Floats


class Scorer:
    """A scorer scores the testing rows of `sample`, which come after its `n_train` training rows.

    Where the loss is a sum over rows, the score is the testing rows' loss. For a partial likelihood it is
    the loss on all the rows less that on the training rows (Verweij and van Houwelingen 1993). `family` has
    the nuisance parameters of the whole fit, so that all folds use one yardstick.
    """

    def __init__(self, family: Family, sample: Sample, n_train: int = 0) -> None:
        self._family, self._n_train, self.offset = family, n_train, sample.offset
        self.tested = sample.take(np.arange(n_train, len(sample.y))) if n_train else sample
        self._trained = None
        if n_train and not sample.kind.is_additive:
            self._trained = family._objective(sample.take(np.arange(n_train)))
        self._objective = family._objective(self.tested if self._trained is None else sample)

    def losses(self, etas: Floats) -> Floats:
        """Compute the held-out loss of each of (fits, outputs, all rows), whose offset is included.

        It is infinite for a linear predictor that is out of range.
        """
        if self._trained is None:
            return _loss(self._objective, etas[..., self._n_train :])
        both, trained = _loss(self._objective, etas), _loss(self._trained, etas[..., : self._n_train])
        return both - np.where(np.isfinite(both), trained, 0.0)

    def measures(self, eta: Floats) -> dict[str, Tally]:
        """Compute the deviance or loss of one fit, and the measures that suit the kind of response."""
        objective, tested, loss = self._objective, self.tested, float(self.losses(eta[None])[0])
        name, total = ("deviance", 2 * loss) if objective.statistics.is_deviance else ("loss", loss)
        linear = objective.reported(eta[:, self._n_train :])
        return {name: Tally(total, tested.count)} | tested.kind.measures(self._family, linear, tested)


def _loss(objective: Objective, etas: Floats) -> Floats:
    losses = objective.by_row(np.ascontiguousarray(etas))[0]
    return np.where(np.isfinite(losses), losses, np.inf)
