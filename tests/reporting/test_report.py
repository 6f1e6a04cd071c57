import base64
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pytest
from results.fits import data

import smisis
from smisis._reporting import report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text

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


def test_the_page_is_whole_in_itself_and_names_stay_text(awkward, tmp_path):
    fit, names = awkward
    page = page_of(fit, tmp_path, include=fit.stability(n_pairs=2, rng=0))
    assert not page.tags & {"script", "link", "b", "i"} and "url(" not in page.text
    assert len(page.plots) == 6 and all(each.startswith("data:") for each in page.addresses)
    for name in names:
        assert all(name.replace("\n", "\\n") in text for text in [page.text, *page.plots])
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
        f"{analyses[0].scores.loc['auc', 'estimate']:.4g}",
        "family-wise",
    ]
    assert fit.notes and [each for each in expected if each not in page.text] == []
    assert "遺伝子" in page.plots[0]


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


def test_pyplot_is_not_imported(tmp_path):
    smisis.sis("y ~ .", data("normal")).to_json(tmp_path / "fit.json")
    code = (
        "import sys, smisis; smisis.read_json(sys.argv[1]).report(sys.argv[2]); "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "fit.json", tmp_path / "fit.html"], check=True)


def test_a_failure_leaves_the_old_page(hidden, tmp_path, monkeypatch):
    (path := tmp_path / "fit.html").write_text("old")
    monkeypatch.setattr(
        report, "_plots", lambda *_: ["\ud800"]
    )  # cannot be encoded, so the write itself fails
    with pytest.raises(UnicodeError):
        hidden.report(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_bad_requests_name_the_remedy(hidden, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="Create it first"):
        hidden.report(tmp_path / "absent" / "fit.html")
    with pytest.raises(TypeError, match=r"include=\[results.stability\(\)\]"):
        hidden.report(tmp_path / "fit.html", include=["stability"])
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(ImportError, match=r"smisis\[plot\]"):
        hidden.report(tmp_path / "fit.html")
