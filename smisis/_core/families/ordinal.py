"""Ordered classes: the family, and their kind of response."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from statsmodels.genmod.families import links

from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.families import drawing
from smisis._core.families.cumulative_link import CumulativeLinkObjective
from smisis._core.families.family import EffectScale, Family, classes_of
from smisis._core.families.measures import Tally, concordance
from smisis._core.families.ordinal_links import LINKS
from smisis._core.families.sample import CaptionedPlot, Classes, HeldOut, Predicts, Sample
from smisis._support import canvas
from smisis._support.arrays import Floats
from smisis._support.checks import is_number, one_of
from smisis._support.notes import listed

_MOST_CLASSES = 101  # a scale from 0 to 100
_FEW_CLASSES = 10


class OrderedClasses(Classes, stored_as="kind.OrderedClasses"):
    """Classes in an order, which one linear predictor ranks."""

    def measures(self, family: Predicts, linear: Floats, sample: Sample) -> dict[str, Tally]:
        tallies = super().measures(family, linear, sample)
        if len(sample.levels) > 2:
            tallies["c_index"] = concordance(linear, -sample.y, sample.y > 0, sample.weights)
        return tallies

    def held_out_plots(self, held: HeldOut) -> list[CaptionedPlot]:
        plots = super().held_out_plots(held)
        if len(held.sample.levels) == 2:
            return plots
        caption = (
            "Where the model ranks the held-out rows of each class, with a bar at the median. The bars of a "
            "good model rise from class to class."
        )
        return [CaptionedPlot(partial(_draw_ranks, held), caption), *plots]


def _draw_ranks(held: HeldOut, ax: Any) -> None:
    assert held.risk is not None
    sample = held.sample
    drawing.strips(ax, sample.y.astype(np.intp), sample.levels, 100 * held.risk, sample.weights)
    drawing.label_axes(ax, f"Observed {canvas.short(held.response)}", "Predicted percentile")


class Ordinal(Family, stored_as="Ordinal"):
    """Ordered classes, by a cumulative link: P(y <= k) = F(cut_k - eta), as in statsmodels' OrderedModel.

    The response is an ordered categorical, or numbers. A positive coefficient moves a row towards the higher
    classes. The cut points take the intercept's place, and `ISISResults.cut_points` has them.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}
        The inverse of F. The logit gives the proportional odds model.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("ordinal2", rng=0)
    >>> res = smisis.isis("y ~ .", data, family=smisis.Ordinal())
    >>> res.selected, list(res.predict(data).columns)
    (['x1', 'x2', 'x3', 'x4'], ['none', 'mild', 'moderate', 'severe'])
    """

    _own_kind = OrderedClasses()
    _has_intercept = False
    _takes_many_classes = True
    _profiled = ("cut_points",)

    cut_points: list[float] | None = None  # of a fit's own family

    def __init__(self, link: Any = "logit") -> None:
        named = {getattr(links, each.name): name for name, each in LINKS.items()}
        self.link = one_of("Ordinal's link", named.get(type(link), link), tuple(LINKS))

    def _settings(self) -> dict[str, Any]:
        return {"link": self.link} | ({} if self.cut_points is None else {"cut_points": self.cut_points})

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        family = cls(state["link"])
        if "cut_points" in state:
            family.cut_points = [float(cut) for cut in state["cut_points"]]
        return family

    def __repr__(self) -> str:
        return f"{self._name}(link={self.link!r})"

    @property
    def _link_name(self) -> str:
        return LINKS[self.link].name

    def _effect_scale(self, response: str, classes: Sequence[Any]) -> EffectScale:
        if self.link == "logit":
            return EffectScale.ratio("Odds ratio", f"the odds that {response} is above any given class")
        return EffectScale.unnamed(f"the latent score that the cut points divide into classes of {response}")

    def _code(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None) -> Sample:
        y, found = classes_of(_as_labels(response), self._name, levels)
        sample = Sample.of(y, rows, levels=found)
        if levels is not None:
            return sample
        if len(found) > min(_MOST_CLASSES, max(sample.count / 2, _FEW_CLASSES)):
            raise ValueError(
                f"Ordinal needs classes, but the response {response.name!r} has {len(found):,} different "
                "values. Use Gaussian() or Huber() for a measurement, or group the values with pandas.cut."
            )
        if response.kind == "labels" and not response.is_ordered:
            return _in_numeric_order(sample, response.name)
        return sample

    def _objective(self, sample: Sample) -> CumulativeLinkObjective:
        return CumulativeLinkObjective(self.link, sample)

    def _fitted_to(self, sample: Sample, eta: Floats) -> Family:
        return self._restored({"cut_points": self._objective(sample).cuts(eta).tolist()})

    def _loss(self, sample: Sample, eta: Floats) -> float:
        return self._objective(sample).value_at(eta, np.array(self.cut_points))

    def _mean(self, linear: Floats) -> Floats:
        """Compute the probability of every class."""
        return self._mean_at(linear, np.array(self.cut_points))

    def _mean_at(self, linear: Floats, cut_points: Floats) -> Floats:
        return LINKS[self.link].probabilities(cut_points, linear)

    @property
    def _mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _score(self, linear: Floats) -> Floats:
        assert self.cut_points is not None
        if len(self.cut_points) > 1:
            return np.log(np.maximum(self._mean(linear), 1e-300))
        return np.asarray(linear - self.cut_points[0] + LINKS[self.link].quantile(np.array(0.5)))


def _as_labels(response: Response) -> Response:
    """Make each distinct number a class, as half stars and doses are classes though they have fractions."""
    if response.kind != "numeric":
        return response
    values, codes = np.unique(response.values, return_inverse=True)
    levels = tuple(int(value) if value == int(value) else float(value) for value in values)
    return replace(response, kind="labels", values=codes.astype(float), levels=levels)


def _in_numeric_order(sample: Sample, name: str) -> Sample:
    """Put labels that were given no order in that of their numbers. Text has none."""
    if not all(is_number(level) or isinstance(level, bool | np.bool_) for level in sample.levels):
        raise ValueError(
            f"Ordinal needs the order of the classes, but {name!r} holds text that has none "
            f"({listed(sample.levels)}). Give it from lowest to highest, as in "
            f"pandas.Categorical(data[{name!r}], categories=[...], ordered=True) or the command's --order, "
            "or code the classes as numbers."
        )
    places = np.argsort(np.argsort(sample.levels))
    return replace(
        sample, y=places[sample.y.astype(np.intp)].astype(float), levels=tuple(sorted(sample.levels))
    )
