"""Least squares for several responses that share their terms, and whose errors are correlated."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from statsmodels.genmod import families

from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.families import drawing
from smisis._core.families.family import EffectScale, Family
from smisis._core.families.measures import Tally
from smisis._core.families.objective import Objective
from smisis._core.families.sample import CaptionedPlot, HeldOut, PlottedTerm, Predicts, ResponseKind, Sample
from smisis._core.families.whitened import WhitenedLeastSquares, dependence
from smisis._support import canvas
from smisis._support.arrays import Floats
from smisis._support.notes import Note

_MOST_PANELS = 6


class SeveralMeasurements(ResponseKind, stored_as="kind.SeveralMeasurements"):
    """Several numbers a row. `y` is (rows, responses), and the responses have these `names`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)

    def _to_state(self) -> dict[str, Any]:
        return {"names": list(self.names)}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(state["names"])

    def is_sorted(self, sample: Sample) -> bool:
        steps = np.diff(sample.y, axis=0)
        return bool(((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any())

    def measures(self, family: Predicts, linear: Floats, sample: Sample) -> dict[str, Tally]:
        """Give each response's mean squared error, in its own units."""
        squares = (sample.weights @ (sample.y - linear) ** 2).tolist()
        return {
            f"mse[{name}]": Tally(own, sample.count) for name, own in zip(self.names, squares, strict=True)
        }

    def draw_term(self, ax: Any, sample: Sample, term: PlottedTerm, response: str) -> None:
        """Draw the response that goes most closely with the term."""
        at = term.values.astype(np.intp)
        columns = np.eye(len(term.levels))[at] if term.levels else term.values[:, None]
        columns, y = (each - each.mean(axis=0) for each in (columns, sample.y))
        explained = columns @ np.linalg.lstsq(columns, y, rcond=None)[0]
        closest = int((explained.var(axis=0) / y.var(axis=0)).argmax())
        alone = Sample(sample.y[:, closest], sample.frequency, sample.var_weights, sample.offset)
        super().draw_term(ax, alone, term, canvas.short(self.names[closest]))

    def held_out_plots(self, held: HeldOut) -> list[CaptionedPlot]:
        assert held.mean is not None
        return [
            CaptionedPlot(
                partial(drawing.observed_against_predicted, y=y, predicted=mean, response=name),
                f"Observed against predicted {name}, for held-out rows. On the line they are equal.",
            )
            for name, y, mean in zip(self.names[:_MOST_PANELS], held.sample.y.T, held.mean.T, strict=False)
        ]


class MultivariateGaussian(Family, stored_as="MultivariateGaussian"):
    """What Gaussian() becomes for several `responses`: Y = X B + E, where a row of E has any covariance.

    The `whitening` is that of a fit; see `WhitenedLeastSquares`.
    """

    _nuisance = ("whitening",)

    def __init__(self, responses: Sequence[str], whitening: list[list[float]] | None = None) -> None:
        self.responses, self.whitening = list(responses), whitening
        self._own_kind = SeveralMeasurements(responses)

    @property
    def _as_given(self) -> Any:
        return families.Gaussian()

    @property
    def _name(self) -> str:
        return "Gaussian"

    @property
    def _link_name(self) -> str:
        return "Identity"

    @property
    def _deviance_title(self) -> str:
        return "joint squared error"

    def _settings(self) -> dict[str, Any]:
        return {"link": self._link_name} | self._to_state()

    def _to_state(self) -> dict[str, Any]:
        return {"responses": self.responses, "whitening": self.whitening}

    def _effect_scale(self, response: str, classes: Sequence[Any]) -> EffectScale:
        return EffectScale.change("the mean of a response")

    def _code(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None) -> Sample:
        if rows.offset is not None:
            raise ValueError(
                "One offset cannot suit several responses. Subtract it from each that it belongs to, as in "
                '"I(y1 - offset) + y2 ~ .", or put it in keep=.'
            )
        sample = Sample.of(response.values, rows)
        if levels is None and (fault := dependence(sample, self.responses)):
            raise ValueError(
                f"The response {response.name!r} {fault}, so the covariance of its errors cannot be "
                "estimated. Leave out responses until each varies apart from the others."
            )
        return sample

    def _objective(self, sample: Sample) -> Objective:
        whitening = None if self.whitening is None else np.array(self.whitening)
        return WhitenedLeastSquares(self, self.responses, sample, whitening)

    def _remarks(self, sample: Sample, rows: RowOptions) -> list[Note]:
        if len(self.responses) > 2 or (sample.y < 0).any() or (sample.y % 1).any():
            return []
        text = "The two responses are counts. If they are successes and failures, pass family=Binomial()."
        return [Note("option", text)]

    def _estimation_notes(self) -> list[Note]:
        text = (
            "Each term was judged on all the responses together, allowing for the correlation of their "
            "errors, and is in the model of every one. It need not matter for each."
        )
        return [Note("estimate", text)]
