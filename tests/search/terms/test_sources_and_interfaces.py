"""Prior knowledge on each kind of column source, from files, in the estimators and in the command."""

import tracemalloc

import bed_reader
import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli import main
from smisis._core.io.term_lists import read_groups, read_weights
from smisis.sklearn import ISISRegressor, ISISSelector

N, P = 200, 400
NAMES = [f"x{at + 1}" for at in range(P)]
IDS = [f"s{row}" for row in range(N)]
GROUPS = {f"gene{at}": NAMES[5 * at : 5 * at + 6] for at in range(40)} | {"wide": NAMES[300:]}
KNOWLEDGE = {"term_groups": GROUPS, "penalty_factor": {"x250": 0.3, "gene7": 0.5, "x251": 0}}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.3, (N, P)).astype(float)
    x[:, 300:] = np.where(rng.random((N, 100)) < 0.7, x[:, [300]], x[:, 300:])
    x[:, 2], x[:, 8] = x[:, 1], 0
    y = 0.5 * x[:, :5].sum(axis=1) + x[:, 300] + x[:, 249] + rng.normal(size=N)
    return x, pd.DataFrame({"y": y}, IDS)


@pytest.fixture(scope="module")
def expected(study):
    x, pheno = study
    fit = smisis.isis("y ~ .", pheno.join(pd.DataFrame(x, IDS, NAMES)), **KNOWLEDGE)
    assert fit.selected == ["x250", "gene0", "wide"]
    return fit


def bed(x, folder):
    places = {"chromosome": ["1"] * P, "bp_position": list(range(1, P + 1))}
    bed_reader.to_bed(folder / "x.bed", x, properties={"iid": IDS, "sid": NAMES, **places})
    return folder / "x.bed"


@pytest.mark.parametrize(
    "holder",
    [lambda x, _: x, lambda x, _: sparse.csr_array(x), bed, lambda x, _: dask.array.from_array(x, (64, 150))],
    ids=["array", "sparse", "bed", "dask"],
)
def test_every_source_gives_the_same_fit_and_predictions(study, expected, holder, tmp_path):
    x, pheno = study
    columns = holder(x, tmp_path)
    pheno = pheno if holder is bed else pheno.reset_index(drop=True)
    fit = smisis.isis("y ~ .", pheno, columns=columns, **KNOWLEDGE)
    assert (fit.selected, fit.screened) == (expected.selected, expected.screened)
    assert_allclose(fit.params, expected.params, rtol=1e-6, atol=1e-9)
    assert_allclose(fit.predict(pheno, columns=columns), expected.fittedvalues, atol=1e-8)


def test_a_sparse_matrix_stays_sparse_when_every_column_is_in_a_group():
    rng, n, p = np.random.default_rng(0), 2000, 10_000
    x = sparse.csc_array(
        (np.ones(40 * p), (rng.integers(n, size=40 * p), np.repeat(np.arange(p), 40))), (n, p)
    )
    groups = {f"g{at}": [f"x{place + 1}" for place in range(at, at + 10)] for at in range(0, p, 10)}
    model = smisis.ISIS(x[:, :10].sum(axis=1) + rng.normal(size=n), x, term_groups=groups)
    tracemalloc.start()
    best = model.screen(d=2, n_jobs=1).ranking.index[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert best == "g0" and peak < 8 * n * p / 3


def test_the_estimators_spell_groups_out_in_their_columns(study, expected):
    x, y = study[0], study[1]["y"]
    regressor = clone(ISISRegressor(**KNOWLEDGE)).fit(pd.DataFrame(x, columns=NAMES), y)
    assert np.flatnonzero(regressor.support_).tolist() == [*range(6), 249, 250, *range(300, P)]
    new = pd.DataFrame(x[::-1] + 0.5, columns=NAMES)
    assert_allclose(new @ regressor.coef_ + regressor.intercept_, regressor.predict(new), atol=1e-8)
    assert_allclose(regressor.predict(pd.DataFrame(x, columns=NAMES)), expected.fittedvalues, atol=1e-8)
    weights = np.where(np.arange(P) == 100, 0.0, 1.0)
    assert ISISSelector(penalty_factor=weights).fit(x, y).get_support()[100]


def test_the_command_reads_gmt_and_the_report_says_what_was_used(
    study, expected, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    study[1].rename_axis("id").to_csv("people.csv")
    lines = ["\t".join([name, "about", *own, "unmeasured"]) for name, own in GROUPS.items()]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))
    pd.Series(KNOWLEDGE["penalty_factor"], name="weight").rename_axis("term").to_csv("weights.csv")
    knowledge = ["--term-groups", "sets.gmt", "--penalty-factor", "weights.csv"]
    outputs = ["--save", "fit.json", "--report", "fit.html"]
    genotypes = ["--id", "id", "--columns", str(bed(study[0], tmp_path))]
    assert main(["y ~ .", "people.csv", *genotypes, *knowledge, *outputs]) == 0
    assert "names in --term-groups, unknown to these data: 'unmeasured'" in capsys.readouterr().err
    assert_allclose(smisis.read_json("fit.json").params, expected.params, rtol=1e-6, atol=1e-9)
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "put 300 columns into 41 groups" in page and "favoured 2 terms and kept 1 term" in page
    assert "Manhattan plot. Each dot" in page and "chr1:301-400" in page
    group = next(term for term in expected.selected if term in GROUPS)
    assert all(f">{group}: " in part for part in page.split("Naive figures treat"))  # effects; p-values


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\na;x1;\n;;\na;x 2;\nb;x1;",
        "a\tx1\na\tx 2\nb\tx1\n",
        "Pathway,Gene\r\na,x1\r\nb,x1\r\na,x 2\r\n",
        '# sets\na  x1\n\na "x 2"\nb x1',
    ],
)
def test_two_columns_of_groups(text, tmp_path):
    (tmp_path / "sets.txt").write_text(text)
    assert read_groups(tmp_path / "sets.txt") == {"a": ["x1", "x 2"], "b": ["x1"]}


def test_files_of_weights(study, tmp_path):
    path, model = tmp_path / "weights.csv", smisis.ISIS(study[1]["y"].to_numpy(), study[0])
    path.write_text("x1;0,5\nother;inf\n")
    assert read_weights(path) == {"x1": 0.5, "other": np.inf}
    with pytest.warns(ValueWarning, match="Skipped 1 of the 2 names"):
        model.screen(d=1, penalty_factor=path)
    faults = {
        "x1,1\nx2,NA": "Line 2",
        "x1,1,2": "two cells",
        "x1,1\nx1,2": "again",
        "a,1": "unknown",
        "": "empty",
    }
    for text, message in faults.items():
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            model.screen(d=1, penalty_factor=path)
