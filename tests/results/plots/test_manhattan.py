import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from matplotlib.figure import Figure
from scipy import stats

import smisis
from smisis._core.results.plots import plot_manhattan
from smisis._core.results.report import pictures
from smisis._core.results.summaries.genome import Genome, Scan

N, P = 200, 30
NAMES = [f"rs{at}" for at in range(P)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """rs15 acts. The file's chromosomes are out of order, rs3 has no position and rs4 does not vary."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("genome") / "study.bed"
    counts = rng.binomial(2, 0.3, (N, P)).astype(float)
    counts[:, 4] = 0
    positions = np.where(np.arange(P) == 3, 0, np.tile(np.arange(1, 11), 3) * 1000)
    places = {"sid": NAMES, "chromosome": np.repeat(["X", "10", "2"], 10), "bp_position": positions}
    people = pd.DataFrame({"age": rng.normal(size=N)}, [f"s{at}" for at in range(N)])
    to_bed(path, counts, places | {"iid": people.index})
    people["y"] = people.age + 1.5 * counts[:, 15] + rng.normal(size=N)
    return people, path, pd.DataFrame(counts, people.index, NAMES)


def fitted(study, family="gaussian"):
    people, path, _ = study
    people = people.assign(y=(people.y > 1) * 1) if family == "binomial" else people
    return smisis.isis("y ~ .", people, family, columns=path, keep="age"), people


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_heights_are_statsmodels_score_tests(study, family):
    (fit, people), counts = fitted(study, family), study[2]
    scan, kept = fit._scan(), sm.add_constant(people.age)
    varying = counts.columns.drop("rs4")
    if family == "binomial":
        null = sm.GLM(people.y, kept, sm.families.Binomial()).fit()
        expected = [np.ravel(null.score_test(counts[[name]].to_numpy())[1])[0] for name in varying]
    else:
        null = sm.OLS(people.y, kept).fit()
        shares = np.array([sm.OLS(null.resid, kept.join(counts[name])).fit().rsquared for name in varying])
        expected = stats.chi2.sf(N * shares, 1)
    heights = scan.heights[[fit._selection.data.design.wide.position(name) for name in varying]]
    np.testing.assert_allclose(heights, -np.log10(expected), rtol=0.02, atol=0.002)


def test_plots_lie_along_the_chromosomes_in_their_natural_order(study):
    fit = fitted(study)[0]
    for plot in (fit.plot_manhattan, fit.posterior(0, n_sweeps=25).plot):
        (ax,) = plot(Figure().add_subplot()).axes
        ticks = dict(zip((label.get_text() for label in ax.get_xticklabels()), ax.get_xticks(), strict=True))
        assert list(ticks)[:3] == ["2", "10", "X"] and ax.texts[0].get_text() == "rs15"
        assert ax.texts[0].xy[0] == ticks["10"] + 500  # at 6,000, where the middle is 5,500


def test_the_report_places_variants_and_a_stored_one_says_what_it_lacks(study, tmp_path):
    fit = fitted(study)[0]
    for said in ("Manhattan plot. Each dot", "There is no Manhattan plot"):
        fit.report(tmp_path / "fit.html")
        page = (tmp_path / "fit.html").read_text(encoding="utf-8")
        assert said in page and "chr10:6,000" in page
        fit.remove_data()


def test_missing_calls_are_drawn_apart(study, tmp_path, monkeypatch):
    people, _, counts = study
    counts = counts.copy()
    counts.iloc[:17, 15] = np.nan
    to_bed(tmp_path / "x.bed", counts.to_numpy(), {"iid": people.index, "sid": NAMES})
    drawn = []
    monkeypatch.setattr(pictures, "plot_term", lambda term, _, __, ax: drawn.append(term) or ax.figure)
    smisis.isis("y ~ .", people, columns=tmp_path / "x.bed", keep="age").report(tmp_path / "fit.html")
    assert drawn[0].levels == ["0", "1", "2", "missing"]
    assert drawn[0].values.tolist() == counts["rs15"].fillna(3).tolist()


def test_a_million_variants_make_a_small_file():
    codes, places = np.repeat([0, 1], 500_000), np.arange(1e6)
    genome = Genome(["1", "2"], np.array([[0, 499_999], [500_000, 999_999.0]]), codes, places)
    heights = np.random.default_rng(0).exponential(1 / np.log(10), len(places))
    figure = plot_manhattan(Scan(genome, heights, {}), Figure().add_subplot())
    figure.savefig(file := io.BytesIO(), format="svg")
    shown = np.concatenate([line.get_ydata() for line in figure.axes[0].lines[:2]])
    assert file.tell() < 200_000 and len(shown) < 70_000 and shown.max() == heights.max()


def test_without_positions_there_is_no_manhattan_plot(hidden):
    with pytest.raises(ValueError, match="known position"):
        hidden.plot_manhattan()


def test_a_screen_draws_the_same_scan_and_keeps_it_in_a_pickle(study):
    ranked = smisis.screen("y ~ .", study[0], columns=study[1], keep="age", d=2)
    expected = fitted(study)[0].plot_manhattan(Figure().add_subplot()).axes[0].lines[0].get_xydata()
    for each in (ranked, pickle.loads(pickle.dumps(ranked))):
        np.testing.assert_allclose(
            each.plot_manhattan(Figure().add_subplot()).axes[0].lines[0].get_xydata(), expected
        )


def test_the_report_leads_with_a_credible_set_and_its_stretch_of_the_genome(study, tmp_path):
    people, _, counts = study
    places = {"chromosome": ["7"] * P, "bp_position": 1000 * np.arange(1, P + 1), "sid": NAMES}
    to_bed(tmp_path / "x.bed", counts.assign(rs17=counts.rs15).to_numpy(), places | {"iid": people.index})
    fit = smisis.isis("y ~ .", people, columns=tmp_path / "x.bed", keep="age")
    fit.report(tmp_path / "fit.html", include=fit.posterior(0, n_sweeps=25))
    top, _, rest = (tmp_path / "fit.html").read_text(encoding="utf-8").partition("What was found?")
    assert "rs15 or 1 more <small>chr7:16,000-18,000" in top and "<td>chr7:16,000-18,000</td>" in rest
    assert f"inflation factor of {fit.inflation:.2f}" in rest
