"""A whole fit does not depend on where the columns live, on the blocks or on the threads."""

import anndata
import bed_reader
import dask.array
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import smisis

N, P = 200, 300
NAMES = pd.Index([f"x{at + 1}" for at in range(P)], dtype=object)
IDS = pd.Index([f"s{row}" for row in range(N)], dtype=object)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    x = rng.binomial(2, rng.uniform(0.005, 0.4, P), (N, P)).astype(float)
    x[:, [4, 150, 299]] = rng.binomial(2, 0.4, (N, 3))
    x[:, 7] = 0
    age = rng.normal(50, 10, N)
    eta = (x[:, [4, 150, 299]] - 0.8) @ [2.5, -2.5, 2] + (age - 50) / 20
    pheno = pd.DataFrame({"y": rng.random(N) < 1 / (1 + np.exp(-eta)), "age": age}, IDS)
    pheno.loc["s3", "age"] = np.nan
    return x, pheno


def saved(path, write):
    write(path)
    return path


def annotated(x):
    return anndata.AnnData(x, obs=pd.DataFrame(index=IDS), var=pd.DataFrame(index=NAMES))


def plink(x, path, ids=IDS):
    bed_reader.to_bed(path, x, properties={"iid": list(ids), "sid": list(NAMES)})
    return path


HOLDERS = {
    "C": lambda x, _: x,
    "F float32": lambda x, _: x.astype("f4", order="F"),
    "int8": lambda x, _: x.astype("i1"),
    "csr": lambda x, _: sparse.csr_array(x),
    "npy": lambda x, folder: saved(folder / "x.npy", lambda path: np.save(path, x)),
    "parquet": lambda x, folder: saved(folder / "x.parquet", pd.DataFrame(x, IDS, NAMES)[::-1].to_parquet),
    "bed": lambda x, folder: plink(x[::-1].copy(), folder / "x.bed", IDS[::-1]),
    "anndata": lambda x, _: annotated(x),
    "h5ad": lambda x, folder: saved(folder / "x.h5ad", annotated(sparse.csc_matrix(x)).write_h5ad),
    "dask": lambda x, _: dask.array.from_array(x, (64, 70)),
}


def assert_same_fit(found, expected):
    assert sorted(found.selected) == sorted(expected.selected)
    assert sorted(found.screened) == sorted(expected.screened)
    assert_allclose(found.params[expected.params.index], expected.params, rtol=1e-6)


@pytest.fixture(scope="module")
def expected(study):
    x, pheno = study
    fit = smisis.isis("y ~ .", pheno.join(pd.DataFrame(x, IDS, NAMES)), family="binomial", keep="age")
    assert {"x5", "x151", "x300"} <= set(fit.selected)
    return fit


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_every_source(holder, n_jobs, study, expected, tmp_path, request):
    if n_jobs > 1:
        request.getfixturevalue("narrow_blocks")
    x, pheno = study
    columns = HOLDERS[holder](x, tmp_path)
    found = smisis.isis("y ~ .", pheno, family="binomial", keep="age", columns=columns, n_jobs=n_jobs)
    assert_same_fit(found, expected)
    assert_allclose(found.predict(pheno, columns=columns).dropna(), expected.fittedvalues, rtol=1e-6)


def test_missing_genotypes_are_imputed_unasked(study, tmp_path):
    x, pheno = study
    x = np.where(np.random.default_rng(1).random(x.shape) < 0.02, np.nan, x)
    frame = pd.DataFrame(x, IDS, NAMES)
    expected = smisis.isis("y ~ .", pheno[["y"]].join(frame.fillna(frame.mean())), family="binomial")
    found = smisis.isis("y ~ .", pheno[["y"]], family="binomial", columns=plink(x, tmp_path / "x.bed"))
    assert_same_fit(found, expected)
    assert found.nobs == N


@pytest.mark.parametrize("level", [0, 3, 50])
@pytest.mark.parametrize(
    ("formula", "patsys"), [("y ~ .**2", "({})**2"), ("y ~ . + x1:.", "({0}) + x1:({0})")]
)
def test_interactions_are_those_written_out(formula, patsys, level, narrow_blocks):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((N, 20)) + level, columns=NAMES[:20])
    written = patsy.dmatrix(patsys.format(" + ".join(data.columns)) + " - 1", data, return_type="dataframe")
    data["y"] = written["y"] = 2 * data.x1 * data.x9 + 3 * data.x3 + rng.standard_normal(N)
    found = smisis.isis(formula, data, n_jobs=2)
    assert "x1:x9" in found.selected
    assert_same_fit(found, smisis.isis("y ~ .", written))


@pytest.mark.parametrize("holder", ["csr", "parquet", "bed", "h5ad", "dask"])
def test_principal_components(holder, study, tmp_path, narrow_blocks):
    x, pheno = study
    options = {"family": "binomial", "keep": "age", "latent": 2}
    expected = smisis.isis("y ~ .", pheno.join(pd.DataFrame(x, IDS, NAMES)), **options)
    columns = HOLDERS[holder](x, tmp_path)
    found = smisis.isis("y ~ .", pheno, columns=columns, n_jobs=2, **options)
    assert_same_fit(found, expected)
    assert_allclose(found.predict(pheno, columns=columns).dropna(), expected.fittedvalues, rtol=1e-6)
