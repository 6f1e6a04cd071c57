import io
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from results.fits import EVERY_FAMILY, data, formula

import smisis
from smisis._core.results import plots

PLOTS = ["plot_screening", "plot_path", "plot_history", "plot_splits", "plot_coefficients"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # as matplotlib reports a collapsed layout


def words(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def callouts(ax):
    return {text.get_text(): text.xy for text in ax.texts}


def marked(ax, label):
    """The points of the line that the legend calls `label`."""
    legend = ax.get_legend()
    handle = legend.legend_handles[[text.get_text() for text in legend.get_texts()].index(label)]
    look = handle.get_marker(), handle.get_color(), handle.get_linestyle()
    (line,) = (
        each for each in ax.lines if (each.get_marker(), each.get_color(), each.get_linestyle()) == look
    )
    return np.column_stack(line.get_data())


@pytest.mark.parametrize(("kind", "family"), EVERY_FAMILY)
def test_every_plot_of_every_family_names_the_selected_terms(kind, family):
    fit = smisis.isis(formula(kind), data(kind, n=200), family, variant="var2", d=4, rng=0)
    assert fit.selected
    for name in PLOTS:
        shown = {word.partition(" (")[0] for word in words(getattr(fit, name)())}
        assert set(fit.selected) <= shown, name


def test_screening_puts_terms_at_their_rank_and_gain_and_the_hidden_one_beyond(hidden):
    ax, ranking = hidden.plot_screening().axes[0], hidden._marginal.gains
    points = callouts(ax)
    assert points["x1"] == (ranking.index.get_loc("x1") + 1, ranking["x1"])
    assert len(ranking) < points["x4"][0] < ax.get_xlim()[1]
    assert (
        marked(ax, f"d = {hidden._record.facts.settings['d']}")[0, 0]
        == hidden._record.facts.settings["d"] + 0.5
    )


def test_a_screen_names_its_best_terms():
    screen = smisis.screen("y ~ .", data("normal"))
    assert set(callouts(screen.plot_screening().axes[0])) == set(screen.ranking.index[:5])


def test_the_path_is_that_of_the_results():
    fit = smisis.sis("y ~ .", data("normal"), penalty="lasso", d=4)
    ax = fit.plot_path().axes[0]
    curves = [line for line in ax.lines if len(line.get_xdata()) > 2]
    assert_allclose(np.column_stack([line.get_ydata() for line in curves]), fit.path.coefficients.iloc[:, 1:])
    assert_allclose(curves[0].get_xdata(), fit.path.lambdas)
    assert marked(ax, f"chosen lambda, {fit.lambda_:.3g}")[0, 0] == fit.lambda_


def test_history_marks_each_event_in_its_round(hidden):
    ax = hidden.plot_history().axes[0]
    for event in ("recruited", "deleted"):
        expected = {(number, term) for number, terms in hidden.history[event].items() for term in terms}
        assert {(x, rows(ax)[int(y)]) for x, y in marked(ax, event)} == expected
    starts = [segment[0, 0] for bars in ax.collections for segment in bars.get_segments()]
    assert [starts.count(number) for number in hidden.history.index] == hidden.history["size"].tolist()


def test_splits_show_the_ranks_in_the_parts(hidden):
    number = next(number for number, terms in hidden.splits.intersection.items() if "x4" in terms)
    point = callouts(hidden.plot_splits().axes[0])[f"x4 (round {number})"]
    assert point == tuple(hidden.splits.ranks.loc[number, "x4"])


def test_three_parts_show_the_worst_of_the_other_ranks():
    fit = smisis.sis("y ~ .", data("normal"), variant="var1", n_splits=3, rng=0)
    first, *others = fit.splits.ranks.loc[1, "g0"]
    assert callouts(fit.plot_splits().axes[0])["g0"] == (first, max(others))


def test_each_class_gets_its_own_coefficients_and_intervals():
    frame = data("classes")
    frame["y"] = frame["y"].map({"a": "$\\a{$", "b": "$b$", "c": "_c"})
    fit = smisis.isis("y ~ .", frame, "multinomial")
    figure = fit.plot_coefficients()
    figure.canvas.draw()
    ax = figure.axes[0]
    for label, bars in zip(["$b$", "_c"], ax.collections, strict=True):
        assert_allclose(marked(ax, label)[:, 0], fit.params.loc[rows(ax), label])
        assert_allclose(np.array(bars.get_segments())[..., 0], fit.conf_int().loc[label].loc[rows(ax)])


def test_an_endless_interval_ends_in_arrows_and_a_missing_one_is_blank():
    estimates = pd.Series({"a": 1.0, "b": np.nan, "c": 2.0})
    ends = pd.DataFrame([[0.5, 1.5], [-np.inf, np.inf], [np.nan, np.nan]], estimates.index)
    ax = plots.plot_intervals(estimates, ends).axes[0]
    ax.figure.canvas.draw()
    arrows = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines if line.get_marker() in "<>"}
    ((left, left_row),), ((right, right_row),) = arrows["<"], arrows[">"]
    assert ax.get_xlim()[0] < left < 0 and 2 < right < ax.get_xlim()[1] and left_row == right_row == 1


def test_stability_shows_the_stable_terms_and_counts_those_left_out():
    frequencies = pd.Series(np.linspace(0, 1, 101) ** 20).rename(lambda at: f"g{at}")
    ax = plots.plot_stability(frequencies, 0.6).axes[0]
    assert_allclose([bar.get_width() for bar in ax.patches], frequencies[rows(ax)])
    assert rows(ax)[0] == "g100" and ax.get_ylabel() == "13 of 101 shown"
    assert [bar.get_facecolor() == ax.patches[0].get_facecolor() for bar in ax.patches[:4]] == [1, 1, 1, 0]


@pytest.mark.parametrize("name", PLOTS)
def test_names_are_drawn_as_they_are(awkward, name):
    fit, names = awkward
    with plt.rc_context({"svg.fonttype": "none"}):
        getattr(fit, name)().savefig(svg := io.StringIO(), format="svg")
    for each in names:
        literal = each.replace("\n", "\\n").replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        assert f">{literal}" in svg.getvalue()


@pytest.mark.parametrize("name", PLOTS)
def test_many_long_names_stay_in_the_figure_and_apart(name):
    frame = smisis.datasets.simulate("independent", n=400, p=70, coef=[1] * 50, rng=0)
    frame = frame.rename(columns=lambda column: column if column == "y" else "measure_" * 12 + column)
    figure = getattr(smisis.sis("y ~ .", frame, variant="var2", d=60, rng=0), name)()
    figure.canvas.draw()
    labels = [
        text for text in [*figure.axes[0].texts, *figure.axes[0].get_yticklabels()] if "…" in text.get_text()
    ]
    boxes = sorted((Text.get_window_extent(text) for text in labels), key=lambda box: box.y0)
    assert len({text.get_text() for text in labels}) == len(labels) >= 12
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert all(lower.y1 <= upper.y0 + 1 for lower, upper in pairwise(boxes))


def test_an_empty_model_says_so():
    noise = smisis.datasets.simulate("independent", n=100, p=200, rng=0)
    fit = smisis.isis("y ~ .", noise, variant="var1", d=1, rng=0)
    assert "No term was selected." in words(fit.plot_coefficients())
    assert "No term was recruited." in words(fit.plot_history())
    assert "No term entered the penalized fit." in words(fit.plot_path())
    assert not callouts(fit.plot_screening().axes[0]) and not callouts(fit.plot_splits().axes[0])
    assert "No half selected any term." in words(plots.plot_stability(pd.Series(dtype=float), 0.6))


def test_an_unpenalized_fit_has_no_path():
    figure = smisis.isis("y ~ .", data("normal"), penalty=None).plot_path()
    assert "The fit has no penalized path." in words(figure)


def test_a_stored_fit_draws_all_but_the_screening(hidden, tmp_path):
    hidden.to_json(tmp_path / "fit.json")
    stored = smisis.read_json(tmp_path / "fit.json")
    for name in PLOTS[1:]:
        assert words(getattr(stored, name)()) == words(getattr(hidden, name)())
    with pytest.raises(ValueError, match="plot_screening needs all the training data"):
        stored.plot_screening()


@pytest.mark.parametrize("name", PLOTS)
def test_given_axes_are_used_and_no_figure_is_added(hidden, name):
    figure = plt.figure()
    ax, other = figure.subfigures(1, 1).subplots(1, 2)
    assert getattr(hidden, name)(ax=ax) is figure
    assert ax.has_data() and not other.has_data() and len(plt.get_fignums()) == 1


def test_bad_requests_are_refused_before_a_figure_opens(hidden):
    with pytest.raises(ValueError, match='variant="var1"'):
        smisis.sis("y ~ .", data("normal")).plot_splits()
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        hidden.plot_path(ax=[1, 2])
    assert not plt.get_fignums()
