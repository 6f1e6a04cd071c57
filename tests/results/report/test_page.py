import base64
import pickle
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from families.ordinal import CumulativeLogit
from results.fits import EVERY_FAMILY, data, formula
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import smisis
from smisis._core.results.report import page as report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.html = path.read_text(encoding="utf-8")
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text

    @property
    def top(self):
        return self.text.partition("1. What was found?")[0]

    def table(self, number):
        """By the text of its first column."""
        rows = re.findall("<tr>(.*?)</tr>", re.findall("<table.*?</table>", self.html, re.S)[number])
        head, *body = (re.findall("<t[hd]>(.*?)</t[hd]>", row) for row in rows)
        return pd.DataFrame(body, columns=head).set_index(head[0])

    @property
    def plots(self):
        """The text of each."""
        images = (
            base64.b64decode(each.removeprefix("data:image/svg+xml;base64,")) for each in self.addresses
        )
        return ["".join(ElementTree.fromstring(image).itertext()) for image in images]


def page_of(fit, folder, **options):
    fit.report(folder / "fit.html", **options)
    return Page(folder / "fit.html")


@pytest.fixture
def unrendered(monkeypatch):
    """The plots are drawn but not rendered, which takes most of the time."""
    monkeypatch.setattr(report, "_svg", lambda draw: draw() and b"<svg/>")


def numbers(cells):
    return cells.astype(float).to_numpy()


def test_the_page_is_whole_in_itself_and_names_stay_text(awkward, tmp_path):
    fit, names = awkward
    page = page_of(fit, tmp_path, include=[fit.stability(n_pairs=2, rng=0), fit.posterior(0, n_sweeps=25)])
    assert not page.tags & {"script", "link", "b", "i"} and "url(" not in page.text
    assert all(each.startswith("data:") for each in page.addresses)
    plots = page.plots
    assert len(plots) == 7 + len(names) and all("</title><i>" in each for each in plots[1 : 1 + len(names)])
    for name in names:
        shown = name.replace("\n", "\\n")
        assert shown in page.text and sum(shown in each for each in plots) == 7
    assert "Variable selection for </title><i>" in page.text


def test_the_page_holds_the_summary_the_notes_and_the_analyses(tmp_path):
    frame = data("binary").rename(columns={"g0": "遺伝子"})
    frame.iloc[0, 5] = None
    fit = smisis.isis("y ~ .", frame, "binomial")
    analyses = [fit.cross_validate(rng=0), fit.split_inference(n_repeats=3, rng=0)]
    page = page_of(fit, tmp_path, title="A & B", include=analyses)
    cells = [cell.rstrip(":") for table in fit.summary().tables for row in table.data for cell in row]
    expected = [
        "A & B",
        *cells,
        *fit.notes,
        f"AUC is {analyses[0].scores.loc['auc', 'estimate']:.3f}",
        "family-wise",
    ]
    assert fit.notes and [each for each in expected if each not in page.text] == []
    assert any("遺伝子" in each for each in page.plots)
    order = [
        "1. What was found?",
        "2. How well",
        "3. Can it be",
        "Valid 95%",
        "Naive p-value",
        "4. How was",
        "Rounds",
    ]
    assert sorted(order, key=page.text.index) == order
    assert page.text.index("Valid p-value") < page.text.lower().index("naive")
    tests, valid = page.table(2).loc[fit.selected], analyses[1]
    np.testing.assert_allclose(numbers(tests["Valid p-value"]), valid.pvalues[fit.selected], rtol=0.05)
    ends = numbers(tests["Valid 95% interval"].str.split(" to ", expand=True))
    np.testing.assert_allclose(ends, np.exp(valid.conf_int().loc[fit.selected]), rtol=0.005)
    assert "from 3 random splits" in page.text and "Meinshausen, N." in page.text and "Gibbs" not in page.text


@pytest.mark.parametrize(
    ("kind", "family", "scale", "natural"),
    [
        ("binary", "binomial", "Odds ratio", np.exp),
        ("counts", "poisson", "Rate ratio", np.exp),
        ("survival", "cox", "Hazard ratio", np.exp),
        ("classes", "multinomial", "Odds ratio", np.exp),
        ("normal", "gaussian", "Change", np.array),
        ("binary", sm.families.Binomial(sm.families.links.Probit()), "Coefficient", np.array),
    ],
)
def test_effects_are_statsmodels_own_on_the_natural_scale(kind, family, scale, natural, tmp_path, unrendered):
    frame = data(kind)
    fit = smisis.isis(formula(kind).replace(".", "g0 + g1"), frame, family, penalty=None)
    table = page_of(fit, tmp_path).table(0).sort_index()
    coef = np.asarray(fit.refit.params)[-2:].reshape(2, -1)
    np.testing.assert_allclose(numbers(table[f"{scale} per unit"]), natural(coef).ravel(), rtol=0.006)
    per_sd = coef * frame[["g0", "g1"]].std().to_numpy()[:, None]
    np.testing.assert_allclose(numbers(table[f"{scale} per SD"]), natural(per_sd).ravel(), rtol=0.006)


def test_shrunken_effects_stand_beside_the_unpenalized_ones(tmp_path, unrendered):
    fit = smisis.isis("y ~ g0 + g1", data("counts"), "poisson", penalty="lasso", tune=0.5)
    table = page_of(fit, tmp_path).table(0).sort_index()
    for column, coef in (("Rate ratio per unit", fit.params), ("Per unit, unshrunk", fit.refit.params)):
        np.testing.assert_allclose(numbers(table[column]), np.exp(coef.iloc[1:]), rtol=0.006)


def test_the_ratio_for_a_tiny_unit_is_not_shown_as_1(tmp_path, unrendered):
    fit = smisis.isis("y ~ I(1e5 * g0)", data("binary"), "binomial")
    shown = numbers(page_of(fit, tmp_path).table(0)["Odds ratio per unit"])
    assert np.log(shown) == pytest.approx(fit.params.iloc[1], rel=0.05)


@pytest.mark.parametrize(
    ("kind", "family", "options"),
    [(*each, {}) for each in EVERY_FAMILY] + [("classes", "multinomial", {"tune": "predict", "cv": 2})],
)
def test_every_family_and_rule_has_a_page_with_or_without_its_data(
    kind, family, options, tmp_path, unrendered
):
    fit = smisis.isis(formula(kind).replace(".", "g0 + g1 + g2"), data(kind), family, rng=0, **options)
    page = page_of(fit, tmp_path, include=[fit.cross_validate(rng=0), fit.posterior(0, n_sweeps=25)])
    assert "predicts better than a model with no terms" in page.top
    assert not re.search(r"\bnan\b", page.text)
    assert set(page.table(0)["Inclusion probability"].filter(like="g0")) - {""} == {"&gt; 0.99"}
    assert ("There are no p-values" if options else "assess=True") in page.text
    fit.remove_data()
    stored = page_of(fit, tmp_path)
    assert "a stored fit lacks" in stored.text and "assess=True" not in stored.text
    pd.testing.assert_series_equal(stored.table(0).iloc[:, 0], page.table(0).iloc[:, 0], check_like=True)


def test_bad_news_comes_at_the_top(tmp_path, unrendered):
    frame = data("normal", n=100)
    fit = smisis.sis("y ~ .", frame, keep="g0 + g1", tune="aic", d=8)
    page = page_of(fit, tmp_path, assess=True, rng=0)
    assert fit.selected
    assert "no better than the model with the kept terms only" in page.top
    assert re.search("(None|Neither|The term is not).* significant", page.top)
    frame.loc["r3", "y"] = 1e4
    with pytest.warns(ValueWarning):
        fit = smisis.isis("y ~ .", frame)
    page = page_of(fit, tmp_path)
    assert "1 warning (wild rows)" in page.top
    assert f"Remedy: {fit.diagnostics().loc['wild rows', 'remedy']}" in page.text


def test_an_analysis_that_fails_is_explained_and_the_rest_go_on(tmp_path, unrendered):
    fit = smisis.sis("y ~ g0 + g1", data("normal", n=7))
    with pytest.warns(ValueWarning, match="lacks split_inference"):
        page = page_of(fit, tmp_path, assess=True, rng=0)
    assert "too few for sample splitting" in page.text and "On held-out rows" in page.top


def test_another_fits_analysis_does_not_pass_for_this_ones(tmp_path, unrendered):
    fit, other = (smisis.sis(f"y ~ {terms}", data("normal")) for terms in ("g0", "g0 + g1"))
    with pytest.warns(ValueWarning, match="another fit"):
        page = page_of(fit, tmp_path, include=other.cross_validate(rng=0))
    assert "comes from another fit" in page.top and "On held-out rows" not in page.top


def test_an_analysis_that_an_earlier_release_pickled_is_shown(tmp_path, unrendered):
    fit = smisis.sis("y ~ g0", data("normal"))
    checked = fit.cross_validate(rng=0)
    del checked.__dict__["_details"]
    page = page_of(fit, tmp_path, include=pickle.loads(pickle.dumps(checked)))
    assert f"{checked.scores.iloc[0, 0]:.4g}" in page.text


def test_an_empty_stored_fit_has_a_page(tmp_path):
    noise = smisis.datasets.simulate("independent", n=100, p=200, rng=0)
    smisis.sis("y ~ .", noise, variant="var1", d=1, rng=0).to_json(tmp_path / "fit.json")
    page = page_of(smisis.read_json(tmp_path / "fit.json"), tmp_path)
    assert "Selected none of 200" in page.text and "a stored fit lacks" in page.text


def test_the_users_style_and_figures_neither_change_nor_matter(tmp_path):
    fit = smisis.sis("y ~ .", data("normal"))
    fit.report(tmp_path / "plain.html")
    with plt.style.context(["dark_background", {"text.usetex": True}]):
        figure, before = plt.figure(), dict(plt.rcParams)
        fit.report(tmp_path / "styled.html")
        assert dict(plt.rcParams) == before and plt.get_fignums() == [figure.number] and not figure.axes
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


def test_a_users_family_has_a_page_with_or_without_its_code(tmp_path, unrendered):
    frame = data("normal", n=150)
    frame["y"] = pd.cut(frame["y"], [-99, -1, 0, 1, 99], labels=list("abcd"))
    fit = smisis.isis("y ~ g0 + g1 + g2", frame, CumulativeLogit())
    page = page_of(
        fit, tmp_path, include=[fit.cross_validate(rng=0), fit.split_inference(n_repeats=3, rng=0)]
    )
    assert "the odds of a higher class of y" in page.text and "Valid 95% interval" in page.text
    assert "predicts better than a model with no terms" in page.top
    fit.to_json(tmp_path / "fit.json")
    stored = page_of(smisis.read_json(tmp_path / "fit.json"), tmp_path).table(0)["Coefficient per unit"]
    np.testing.assert_allclose(numbers(stored), fit.params[stored.index], rtol=0.006)


def test_only_a_report_imports_jinja():
    code = "import sys, smisis; smisis.isis, smisis.ISISResults; assert 'jinja2' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_pyplot_is_not_imported(tmp_path):
    smisis.sis("y ~ .", data("normal")).to_json(tmp_path / "fit.json")
    code = (
        "import sys, smisis; smisis.read_json(sys.argv[1]).report(sys.argv[2]); "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "fit.json", tmp_path / "fit.html"], check=True)


def test_a_failure_leaves_the_old_page(hidden, tmp_path, monkeypatch, unrendered):
    (path := tmp_path / "fit.html").write_text("old")
    monkeypatch.setattr(report, "_page", lambda *_: "\ud800")  # cannot be encoded, so the write itself fails
    with pytest.raises(UnicodeError):
        hidden.report(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_bad_requests_name_the_remedy(hidden, tmp_path, monkeypatch, unrendered):
    with pytest.raises(FileNotFoundError, match="Create it first"):
        hidden.report(tmp_path / "absent" / "fit.html")
    with pytest.raises(TypeError, match=r"include=\[results.stability\(\)\]"):
        hidden.report(tmp_path / "fit.html", include=["stability"])
    with pytest.raises(ValueError, match="rng must be"):
        hidden.report(tmp_path / "fit.html", assess=True, rng="one")
    with pytest.warns(ValueWarning, match="no effect"):
        hidden.report(tmp_path / "fit.html", rng=0)
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(ImportError, match=r"smisis\[plot\]"):
        hidden.report(tmp_path / "fit.html")


def test_doubts_come_before_any_name(tmp_path, monkeypatch):
    rng, family = np.random.default_rng(0), np.repeat(np.arange(50), 4)
    x = rng.normal(size=(50, 300))[family] + rng.normal(size=(200, 300))
    with pytest.warns(ValueWarning, match="seem to be related"):
        fit = smisis.ISIS(x[:, 0] + rng.normal(2 * rng.normal(size=50)[family]), x).fit()
    monkeypatch.setattr(sys.modules["smisis._core.inference.posterior"], "_DISAGREEMENT", 0.0)
    with pytest.warns(ConvergenceWarning, match="chains disagree"):
        page = page_of(fit, tmp_path, include=fit.posterior(0, n_sweeps=10))
    places = [page.top.index(said) for said in ("may be false", "chains disagree", "credible set")]
    assert places == sorted(places) and "ancestry" not in page.text


def test_a_mixed_model_shows_its_components(tmp_path):
    rng, family = np.random.default_rng(0), np.repeat(np.arange(50), 4)
    x = rng.normal(size=(200, 40))
    fit = smisis.ISIS(x[:, 0] + rng.normal(rng.normal(size=50)[family]), x).fit(random=family)
    page = page_of(fit, tmp_path)
    assert page.table(1)["Variance"].astype(float).iloc[0] == pytest.approx(fit.vcomp.iloc[0], rel=1e-3)
    assert "under a mixed model" in page.top and "allow for the random effects" in page.text
