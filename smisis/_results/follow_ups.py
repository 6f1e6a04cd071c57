"""What can be done next with a fit. Each method hands over to a later layer, which it imports on use."""

import os
from typing import TYPE_CHECKING, Any, cast

from smisis._selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smisis._results.results import ISISResults


class FollowUps:
    _selection: Selection | None

    def _selection_for(self, purpose: str) -> Selection:
        if self._selection is None:
            raise ValueError(
                f"{purpose} needs all the training data, which a fit does not hold once it has been stored or "
                "remove_data has been called. Fit again, and call it on the fresh result."
            )
        return self._selection

    def substitutes(self, **options: Any) -> Any:
        """For each selected term, the terms that could replace it at almost no loss."""
        from smisis import _inference

        return _inference.substitutes(self._selection_for("substitutes"), **options)

    def cross_validate(self, cv: Any = 5, **options: Any) -> Any:
        """Prediction error, with all the screening redone in each fold."""
        from smisis import _inference

        return _inference.cross_validate(self._selection_for("cross_validate"), cv=cv, **options)

    def stability(self, **options: Any) -> Any:
        """How often each term is selected in subsamples, with a bound on the false selections."""
        from smisis import _inference

        return _inference.stability(self._selection_for("stability"), **options)

    def split_inference(self, **options: Any) -> Any:
        """P-values and intervals that allow for the selection."""
        from smisis import _inference

        return _inference.split_inference(self._selection_for("split_inference"), **options)

    def report(self, path: str | os.PathLike[str], **options: Any) -> Any:
        """Write one self-contained HTML page about the fit."""
        from smisis._reporting.report import write_report

        return write_report(cast("ISISResults", self), path, **options)

    def _plot(self, name: str, ax: "Axes | None") -> "Figure":
        from smisis._reporting import plots

        return getattr(plots, name)(self, ax=ax)

    def plot_screening(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the marginal utilities by rank, with the selected terms marked.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return self._plot("plot_screening", ax)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the coefficients along the penalized path, with the chosen lambda.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return self._plot("plot_path", ax)

    def plot_history(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the terms that entered and left in each round.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return self._plot("plot_history", ax)

    def plot_splits(self, ax: "Axes | None" = None) -> "Figure":
        """Plot each term's rank in one part of the rows against its rank in another (Var1 and Var2).

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return self._plot("plot_splits", ax)

    def plot_coefficients(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the coefficients with intervals, which do not allow for the selection.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return self._plot("plot_coefficients", ax)
