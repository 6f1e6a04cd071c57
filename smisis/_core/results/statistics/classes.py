"""What statsmodels' LogitResults and MultinomialResults say about the classes."""

import numpy as np
import pandas as pd

from smisis._core.results.record.cut_points import cut_point_table, has_cut_points
from smisis._core.results.record.record import family_of, rows_of
from smisis._core.results.statistics.base import CLASSES, Availability, Delegating
from smisis._support.arrays import Floats, Indices
from smisis._support.checks import number_between

ORDINAL = Availability("Ordinal()", has_cut_points, "See the intercept in params.")


class ClassAttributes(Delegating):
    @property
    def cut_points(self) -> pd.DataFrame:
        """An ordinal fit's cut points: P(y <= k) = F(cut_k - eta), where eta is the linear predictor.

        Each has its ``estimate``, its ``std_err``, and the ``lower`` and ``upper`` ends of a 95% interval
        that does not allow for the selection. If `params` are shrunken, these three are the ``refit``'s.

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("ordinal2", rng=0)
        >>> smisis.isis("y ~ .", data, "ordinal").cut_points.index.tolist()
        ['none/mild', 'mild/moderate', 'moderate/severe']
        """
        ORDINAL.require(self._record, "cut_points")
        return cut_point_table(self._wald)

    def _predicted_classes(self, threshold: float | None = None) -> Indices:
        linear = self.predict(which="linear").to_numpy()
        family = family_of(self._record)
        if threshold is None:
            return family._classify(linear)
        if len(self._record.facts.classes) > 2:
            raise ValueError("threshold is for two classes. With more, each row gets its likeliest class.")
        probability = family._event_probability(linear)
        if probability is None:
            raise ValueError(f"threshold is a probability, and {family._name}() gives none. Leave it out.")
        threshold = number_between("threshold", threshold, 0, 1, closed=True)
        return (probability > threshold).astype(np.intp)

    @CLASSES.method
    def pred_table(self, threshold: float | None = None) -> Floats:
        """Count the training rows by their class and the class predicted for them.

        The terms were chosen on these rows, so it flatters the model; `cross_validate` does not.

        Parameters
        ----------
        threshold : float, optional
            For two classes, the probability above which the second is predicted. By default 0.5.

        Returns
        -------
        numpy.ndarray
            A row for each observed class and a column for each predicted one, in the classes' order. A row of
            the data counts `freq_weights` times.

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("logistic1", n=200, p=50, rng=0)
        >>> int(smisis.isis("y ~ .", data, "binomial").pred_table().sum())
        200
        """
        sample = rows_of(self._record, "pred_table").sample
        table = np.zeros((len(self._record.facts.classes),) * 2)
        np.add.at(table, (sample.y.astype(np.intp), self._predicted_classes(threshold)), sample.frequency)
        return table

    @CLASSES.attribute
    def resid_misclassified(self) -> pd.Series:
        """1 where a training row's predicted class is not its own, else 0."""
        return self._by_row((self._predicted_classes() != self._rows.sample.y).astype(float))
