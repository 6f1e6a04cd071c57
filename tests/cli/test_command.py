import os
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from scipy import sparse

import smisis
from smisis._cli import main
from smisis._cli.messages import with_flags

IDS = pd.Index([f"s{i}" for i in range(120)], name="sample")
DATA = smisis.datasets.simulate(
    "independent", n=120, p=30, coef={"x2": 2, "x5": -2}, family="binomial", rng=1
)
DATA = DATA.assign(y=DATA["y"].map({0: "ill", 1: "well"})).set_axis(IDS)
BINOMIAL = ["--family", "binomial"]
FIT = ["y ~ .", "data.csv", "--id", "sample", *BINOMIAL]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv")
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            status = main(list(arguments))
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return status, printed.out, [line for line in printed.err.splitlines() if "compiling" not in line]

    return run


@pytest.fixture
def coefficients(run):
    def coefficients(*arguments):
        status, _, errors = run(*arguments, "--coefficients", "coef.csv")
        assert status == 0, errors
        return pd.read_csv("coef.csv", index_col="term")["coef"]

    return coefficients


def assert_same(found, expected):
    pd.testing.assert_series_equal(found, expected, check_names=False, rtol=1e-6)


def test_the_example(run):
    status, out, errors = run("--example")
    assert (status, errors) == (0, [])
    for term in smisis.isis("y ~ .", smisis.datasets.load_leukemia(), smisis.Binomial()).params.index:
        assert term in out


def test_every_output_agrees_with_the_library(run):
    new = DATA.drop(columns="y").iloc[:5, ::-1].copy()
    new.loc["s1", "x2"] = np.nan
    new.to_csv("new.csv")
    outputs = "--coefficients c.csv --ranking r.csv --save fit.json --predict new.csv --predictions p.csv"
    status, _, errors = run(*FIT, *outputs.split())
    assert status == 0
    assert len(errors) == 1
    assert errors[0].startswith("smisis: warning: new.csv: 1 of 5 rows lack a value")

    expected = smisis.isis("y ~ .", DATA, "binomial")
    assert sorted(expected.selected) == ["x2", "x5"]
    assert_same(pd.read_csv("c.csv", index_col="term")["coef"], expected.params)
    assert_same(smisis.read_json("fit.json").params, expected.params)
    ranking = smisis.screen("y ~ .", DATA, "binomial").ranking
    pd.testing.assert_frame_equal(pd.read_csv("r.csv", index_col="term"), ranking, check_dtype=False)
    predictions = pd.read_csv("p.csv", index_col="sample")
    assert_same(predictions["mean"], expected.predict(new))
    assert_same(predictions["class"], expected.predict(new, "class"))


def test_the_assessment_agrees_with_the_library(run):
    outputs = "--assess --seed 3 --report out.html --scores s.csv --inclusion i.csv --pvalues p.csv"
    status, out, errors = run(*FIT, *outputs.split())
    assert (status, errors) == (0, [])
    fit = smisis.isis("y ~ .", DATA, "binomial")
    checked, posterior, tests = fit.cross_validate(rng=3), fit.posterior(3), fit.split_inference(rng=3)
    assert all(each.summary().as_text() in out for each in (checked, posterior, tests))
    scores = pd.read_csv("s.csv", index_col="measure")
    np.testing.assert_allclose(scores[list(checked.scores)], checked.scores)
    np.testing.assert_allclose(scores[["lower", "upper"]], checked.conf_int())
    inclusion = pd.read_csv("i.csv", index_col="term")
    assert_same(inclusion["inclusion"], posterior.inclusion)
    assert [list(rows.index) for _, rows in inclusion.groupby("credible_set")] == posterior.credible_sets()
    assert_same(pd.read_csv("p.csv", index_col="term")["pvalue"], tests.pvalues)
    page = Path("out.html").read_text(encoding="utf-8")
    assert f"AUC is {scores.loc['auc', 'estimate']:.3f}" in page and "were not computed" not in page


def test_an_output_brings_only_its_own_analysis(run):
    out = run(*FIT, "--scores", "s.csv")[1]
    assert "Cross-validation: 5 folds" in out and "credible sets" not in out and "splitting" not in out


def test_an_analysis_that_fails_stops_only_a_file_that_needs_it(run):
    DATA.iloc[:7, 1:4].to_csv("few.csv", index=False)
    status, out, errors = run("x1 ~ .", "few.csv", "--assess", "--seed", "0")
    assert status == 0 and "Cross-validation" in out and "too few" in errors[-1]
    status, _, errors = run("x1 ~ .", "few.csv", "--pvalues", "p.csv")
    assert status == 1 and "--pvalues" in errors[-1] and not Path("p.csv").exists()


def test_a_stored_fit_predicts_as_the_fresh_one_did(run):
    DATA.drop(columns=["y", "x1"]).T.to_csv("genes.tsv", sep="\t")
    DATA[["y", "x1"]][::-1].to_csv("clinic.csv")
    new = ["--transpose", "--samples", "clinic.csv", "--predict", "genes.tsv"]
    fresh = run(
        "y ~ .", "genes.tsv", *BINOMIAL, "--keep", "x1", *new, "--predictions", "a.csv", "--save", "f.json"
    )
    stored = run("--load", "f.json", *new, "--predictions", "b.csv", "--report", "r.html")
    assert stored == (0, fresh[1], [])
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert "Odds ratio per unit" in Path("r.html").read_text(encoding="utf-8")
    status, _, errors = run("--load", "f.json", "--predict", "clinic.csv", "--predictions", "c.csv")
    assert status == 1 and "The model needs 'x2', 'x5'" in errors[0]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--penalty adaptive-lasso --tune bic -d 6", {"penalty": "adaptive_lasso", "tune": "bic", "d": 6}),
        ("--penalty lasso --tune 0.05 --step 3", {"penalty": "lasso", "tune": 0.05, "step": 3}),
        ("--penalty lasso --tune cv --cv 3 --seed 4", {"penalty": "lasso", "tune": "cv", "cv": 3, "rng": 4}),
        ("--variant var1 --seed 2 --jobs 1 -d 2", {"variant": "var1", "rng": 2, "d": 2}),
        ("--preset paper --keep x9+x10", {"preset": "paper", "keep": "x9+x10"}),
        ("--offset x1 --missing raise", {"offset": "x1"}),
        ("--no-iteration --penalty lasso -d 1", {"penalty": "lasso", "d": 1}),
    ],
)
def test_options_reach_the_fit(coefficients, flags, options):
    fit = smisis.sis if "--no-iteration" in flags else smisis.isis
    assert_same(coefficients(*FIT, *flags.split()), fit("y ~ .", DATA, "binomial", **options).params)


@pytest.mark.parametrize(
    ("flags", "family"),
    [
        ("--family poisson", sm.families.Poisson()),
        ("--family gamma --link log", sm.families.Gamma(sm.families.links.Log())),
        ("--family negative-binomial --alpha 0.3", sm.families.NegativeBinomial(alpha=0.3)),
        ("--family Tweedie --var-power 1.5", sm.families.Tweedie(var_power=1.5)),
    ],
)
def test_families_weights_and_exposure_match_statsmodels(coefficients, flags, family):
    rng = np.random.default_rng(0)
    data = DATA[["x1"]].assign(t=rng.uniform(1, 3, 120), f=rng.integers(1, 4, 120), v=rng.uniform(1, 2, 120))
    data["y"] = 1 + rng.poisson(data["t"] * np.exp(2 + data["x1"]))
    data.to_csv("counts.csv", index=False)
    rows = "--exposure t --freq-weights f --var-weights v --penalty none"
    found = coefficients("y ~ .", "counts.csv", *flags.split(), *rows.split())
    options = {"exposure": data["t"], "freq_weights": data["f"], "var_weights": data["v"]}
    expected = sm.GLM(data["y"], sm.add_constant(data["x1"]), family, **options).fit(tol=1e-12)
    np.testing.assert_allclose(found, expected.params, rtol=1e-5)


def test_quantile_cox_and_several_classes(run, coefficients):
    data = smisis.datasets.simulate("linear1", n=150, p=8, rng=0)
    data.to_csv("linear.csv", index=False)
    found = coefficients("y ~ .", "linear.csv", "--family", "quantile", "--quantile", "0.8")
    assert_same(found, smisis.isis("y ~ .", data, smisis.Quantile(0.8)).params)

    data = smisis.datasets.simulate("cox1", n=150, p=8, rng=0).assign(site=["a", "b"] * 75)
    data.to_csv("cox.csv", index=False)
    found = coefficients("Surv(time, event) ~ .", "cox.csv", "--family", "cox", "--strata", "site")
    assert_same(found, smisis.isis("Surv(time, event) ~ .", data, "cox", strata="site").params)

    data = smisis.datasets.simulate("multiclass1", n=200, p=8, rng=0)
    data.to_csv("four.csv", index=False)
    found = coefficients(
        "y ~ .", "four.csv", "--family=multinomial", "--predict=four.csv", "--predictions=p.csv"
    )
    expected = smisis.isis("y ~ .", data, "multinomial")
    np.testing.assert_allclose(found["x1"], expected.params.loc["x1"], rtol=1e-6)
    predictions = pd.read_csv("p.csv", index_col="row")
    assert list(predictions) == ["mean[1]", "mean[2]", "mean[3]", "mean[4]", "class"]
    np.testing.assert_allclose(predictions.iloc[:, :4], expected.predict(), atol=1e-6)


def test_genes_in_rows_and_the_response_in_a_second_file(run):
    genes = DATA.drop(columns=["y", "x1"])
    genes[:100].T.to_csv("genes.tsv", sep="\t")
    genes[100:].T.to_csv("new.csv", sep=";", decimal=",")
    DATA[["y", "x1"]][:1:-1].to_excel("clinic.xlsx")
    flags = "--transpose --samples clinic.xlsx --keep x1 --predict new.csv --predictions p.csv"
    status, _, errors = run("y ~ .", "genes.tsv", *BINOMIAL, *flags.split())
    assert status == 0
    assert "98 samples matched by id. Left out: 2 only in genes.tsv ('s0', 's1'); 20 only in" in errors[0]
    expected = smisis.isis("y ~ .", DATA[2:100], "binomial", keep="x1").predict(DATA[100:])
    assert_same(pd.read_csv("p.csv", index_col="sample")["mean"], expected)


def write_h5ad(path, table):
    with anndata.settings.override(allow_write_nullable_strings=True):  # pandas 3's text
        anndata.AnnData(table).write_h5ad(path)


@pytest.mark.parametrize("suffix", ["npy", "npz", "parquet", "h5ad", "bed"])
def test_columns_on_disk(coefficients, suffix):
    rng = np.random.default_rng(0)
    matrix = pd.DataFrame(rng.binomial(2, 0.4, (120, 30)).astype(float), IDS, DATA.columns[1:])
    people = (3 * matrix["x7"] + rng.standard_normal(120)).to_frame("y")
    people.rename_axis("person").to_csv("people.csv")
    path, backwards = f"matrix.{suffix}", matrix[::-1]  # the formats that hold ids are matched by them
    {
        "npy": lambda: np.save(path, matrix),
        "npz": lambda: sparse.save_npz(path, sparse.csc_array(matrix)),
        "parquet": lambda: backwards.to_parquet(path),
        "h5ad": lambda: write_h5ad(path, backwards),
        "bed": lambda: to_bed(path, backwards.to_numpy().copy(), {"iid": IDS[::-1], "sid": matrix.columns}),
    }[suffix]()
    flags = f"--id person --columns {path} --predict people.csv --predict-columns {path} --predictions p.csv"
    expected = smisis.isis("y ~ .", people.join(matrix))
    assert expected.selected == ["x7"]
    assert_same(coefficients("y ~ .", "people.csv", *flags.split(), "--save", "f.json"), expected.params)
    assert_same(pd.read_csv("p.csv", index_col="person")["mean"], expected.predict())
    coefficients("--load", "f.json", "--predict-columns", path, "--predictions", "alone.csv")
    alone = pd.read_csv("alone.csv", index_col=0)["mean"]
    np.testing.assert_allclose(alone if suffix in ("npy", "npz") else alone[IDS], expected.predict())


def test_a_name_like_a_formula_stays_text(coefficients):
    DATA.rename(columns={"x2": "=1+1"}).to_csv("data.csv")
    assert "'=1+1" in coefficients(*FIT).index


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "give a formula and a file"),
        (["data.csv", "y ~ ."], 2, "the formula comes first"),
        (["--example", "y ~ .", "data.csv"], 2, "brings its own"),
        ([*FIT, "--predict", "data.csv"], 2, "--predict needs --predictions"),
        ([*FIT, "--tune", "predict", "--pvalues", "p.csv"], 2, "has no --pvalues"),
        (["--load", "f.json", "y ~ .", "data.csv"], 2, "takes no FORMULA or FILE"),
        (["--load", "f.json", "--assess"], 2, "takes no --assess"),
        (["--load", "f.json", "--columns", "a.bed"], 2, "as --predict-columns"),
        (["--load", "f.json", "--id", "sample"], 2, "--id needs --predict"),
        (["--load", "f.json", "--predict-columns", "a.bed"], 2, "needs --predictions"),
        (["--load", "absent.json"], 1, "absent.json"),
        (["--load", "data.csv"], 1, "data.csv"),
        (["--load", "data.csv", "--coefficients", "data.csv"], 1, "would overwrite the input"),
        ([*FIT, "--samples-sheet", "a"], 2, "--samples-sheet needs --samples"),
        ([*FIT, "--skip-lines", "3-1"], 2, "give line numbers"),
        ([*FIT, "--seed", "-1"], 2, "whole number"),
        (["y ~ .", "absent.csv"], 1, "absent.csv does not exist"),
        (["y ~ .", "absent.csv", "--family", "binomail"], 1, "Did you mean 'binomial'"),
        (["y ~ .", "absent.csv", "--cv", "3"], 1, "--cv sets the folds of --tune cv"),
        (["y ~ .", "absent.csv", "--save", "no/fit.json"], 1, "the folder no does not exist"),
        (["yy ~ .", *FIT[1:]], 1, "yy"),
        (["y ~ x1 + (", *FIT[1:]], 1, "formula"),
        ([*FIT, "--id", "Sample"], 1, "no column 'Sample' for --id. Did you mean 'sample'"),
        ([*FIT, "--samples", "data.csv", "--samples-id", "who"], 1, "for --samples-id"),
        ([*FIT, "--link", "sqrt"], 1, "--link for binomial must be one of"),
        ([*FIT, "--quantile", "0.5"], 1, "--quantile needs --family quantile"),
        ([*FIT, "--columns", "absent.bed"], 1, "absent.bed"),
        ([*FIT, "--coefficients", "./data.csv"], 1, "would overwrite the input"),
        ([*FIT, "--coefficients", "a.csv", "--ranking", "a.csv"], 1, "would both write"),
        ([*FIT, "--coefficients", "a.xlsx"], 1, "name it .csv"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(run, folder, arguments, status, message):
    before = Path("data.csv").read_bytes()
    found, out, errors = run(*arguments)
    assert (found, out, len(errors)) == (status, "", 1)
    assert errors[0].startswith("smisis: error: ")
    assert message in errors[0]
    assert os.listdir(folder) == ["data.csv"]
    assert Path("data.csv").read_bytes() == before


def test_a_genotype_files_companions_count_as_inputs(run):
    Path("study.fam").write_text("family")
    status, _, errors = run(*FIT, "--columns", "study.bed", "--save", "study.fam")
    assert status == 1
    assert "would overwrite the input study.fam" in errors[0]


def test_an_interruption_while_writing_changes_no_file(run, folder, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(smisis.ISISResults, "to_json", interrupt)
    Path("coef.csv").write_text("old")
    status, _, errors = run(*FIT, "--coefficients", "coef.csv", "--save", "fit.json")
    assert (status, errors) == (130, ["smisis: interrupted"])
    assert sorted(os.listdir(folder)) == ["coef.csv", "data.csv"]
    assert Path("coef.csv").read_text() == "old"


def test_messages_name_flags_but_leave_the_users_text():
    flags = {"decimal": "--decimal", "skip_lines": "--skip-lines", "transpose": "--transpose"}
    message = "Column 'decimal=1': use decimal=',', skip_lines=[1, 2], transpose=True or other=3."
    expected = "Column 'decimal=1': use --decimal ',', --skip-lines '1,2', --transpose or other=3."
    assert with_flags(message, flags) == expected


def test_as_a_process_with_an_ascii_terminal():
    DATA.rename(columns={"x2": "größe"}).to_csv("data.csv")
    environment = os.environ | {
        "PYTHONIOENCODING": "ascii",
        "PYTHONPATH": str(Path(smisis.__file__).parents[1]),
    }
    done = subprocess.run(
        [sys.executable, "-m", "smisis", *FIT], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert r"gr\xf6\xdfe" in done.stdout


def test_groups_leave_the_dot(run, coefficients):
    data = DATA.assign(family=np.arange(len(DATA)) // 2)
    data.to_csv("data.csv")
    expected = smisis.isis("y ~ .", data, "binomial", groups="family").params
    assert_same(coefficients(*FIT, "--groups", "family", "--ranking", "rank.csv"), expected)
    assert "family" not in set(pd.read_csv("rank.csv")["term"])
    assert run(*FIT, "--maxlags", "3")[2] == [
        "smisis: error: --maxlags needs --cov-type HAC. See smisis --help."
    ]


def test_shrunken_coefficients_are_written_beside_the_refit_that_their_errors_belong_to(coefficients):
    relaxed = coefficients(*FIT, "--penalty", "lasso", "--relax")
    expected = sm.Logit(DATA["y"] == "well", sm.add_constant(DATA[relaxed.index[1:]])).fit(disp=0)
    shrunken = coefficients(*FIT, "--penalty", "lasso", "--no-relax")
    table = pd.read_csv("coef.csv", index_col="term")
    assert_same(table["refit"], relaxed)
    assert (shrunken[1:].abs() < relaxed[1:].abs()).all()
    np.testing.assert_allclose(relaxed, expected.params, rtol=0.2)  # the ridge for the winner's curse stays
