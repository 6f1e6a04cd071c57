"""The ways to give kinship= and random=, their refusals, and random effects for new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from search.mixed.related import crossed, kinship_of, siblings
from sklearn.base import clone
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli import main
from smisis._core.design.random.syntax import without_random_terms
from smisis._core.matrix import as_source
from smisis._core.matrix.kinship import Relationships
from smisis._support import limits
from smisis.sklearn import ISISRegressor

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

DATA, RESPONSES = crossed(p=10)
DATA["y"] = RESPONSES["gaussian"]
X, Y = siblings(n=120, p=200)
IDS = pd.Index([f"m{at}" for at in range(120)])
GENOTYPES = pd.DataFrame(X, IDS).add_prefix("g")
TRAIT = pd.DataFrame({"y": Y}, IDS)
KINSHIP = pd.DataFrame(kinship_of(X), IDS, IDS)


def fit(data=TRAIT, **options):
    return smisis.isis("y ~ .", data, columns=GENOTYPES, **options)


@pytest.mark.parametrize(
    ("text", "rest", "found"),
    [
        ("(1|a)", "", ["a"]),
        ("(1 | a) + . - b + (1 | Q('c|d'))", ". - b", ["a", "Q('c|d')"]),
        ("x + (1 | a/b) - 1", "x  - 1", ["a/b"]),
        ("I(1 | a) + (a | b)", "I(1 | a) + (a | b)", []),
    ],
)
def test_random_terms_leave_the_formula(text, rest, found):
    assert without_random_terms(text) == (rest, found)


def test_all_ways_to_give_intercepts_agree():
    expected = smisis.isis("y ~ . + (1 | family) + (1 | batch)", DATA)
    assert expected._record.facts.n_candidates == 10
    for res in (
        smisis.isis("y ~ .", DATA, random=["family", "batch"]),
        smisis.isis("y ~ .", DATA, random="family + batch"),
        smisis.isis("y ~ .", DATA, random=DATA[["family", "batch"]]),
        smisis.isis("y ~ .", DATA, keep="(1 | family)", random="batch"),
        smisis.ISIS.from_formula("y ~ .", DATA).fit(keep=["(1 | family)"], random="batch"),
        pickle.loads(pickle.dumps(smisis.ISIS.from_formula("y ~ .", DATA, random=["family", "batch"]))).fit(),
    ):
        assert res._record.facts.n_candidates == 10
        pd.testing.assert_series_equal(res.vcomp, expected.vcomp)
    nested = smisis.isis("y ~ . + (1 | batch/family)", DATA)
    assert list(nested.vcomp.index) == ["batch", "batch:family"]
    assert f"{DATA.batch[0]}:{DATA.family[0]}" in nested.random_effects["batch:family"]


def test_rows_without_a_label_are_dropped_and_counted():
    res = smisis.isis("y ~ . - batch", DATA.assign(family=DATA.family.mask(DATA.index < 3)), random="family")
    assert res.nobs == len(DATA) - 3 and any("'family'" in note for note in res.notes)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ . + (1 + x1 | family)", {}, "random slope"),
        ("y ~ . + (1 | famly)", {}, "'family'"),
        ("y ~ .", {"random": np.arange(240)}, "own label"),
        ("y ~ .", {"random": np.zeros(240)}, "one label"),
        ("y ~ .", {"random": "family", "groups": "batch"}, "Name the groups in random="),
        ("y ~ .", {"random": "family", "family": "huber"}, "Gaussian, Binomial, Poisson"),
        ("Surv(np.exp(y), x1 > 0) ~ .", {"kinship": True, "family": "cox"}, "groups="),
        ("y ~ .", {"kinship": DATA.family.to_numpy()}, "use random="),
        ("y ~ C(batch)", {"kinship": True}, "there are none"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        smisis.isis(formula, DATA, **options)


def test_sizes_past_the_limits_are_refused(monkeypatch):
    for name in ("KINSHIP_ROWS", "KINSHIP_ROWS_GIVEN", "CROSSED_LABELS"):
        monkeypatch.setattr(limits, name, 5)
    for options in (
        {"kinship": True},
        {"kinship": KINSHIP},
        {"random": pd.DataFrame({"a": np.arange(120) % 9, "b": np.arange(120) // 10}, IDS)},
    ):
        with pytest.raises(ValueError, match="past the limit of 5"):
            fit(**options)


def test_a_matrix_is_matched_to_the_rows_by_id(tmp_path):
    expected, rng = fit(kinship=True), np.random.default_rng(0)
    rows, columns = rng.permutation(120), rng.permutation(120)
    KINSHIP.to_numpy()[np.tril_indices(120)].astype("<f4").tofile(tmp_path / "k.grm.bin")
    (tmp_path / "k.grm.id").write_text("".join(f"f {name}\n" for name in IDS))
    by_column = TRAIT.join(GENOTYPES).rename_axis("mouse").iloc[rows].reset_index()
    for res in (
        fit(kinship=KINSHIP.to_numpy()),
        fit(kinship=sparse.csr_array(KINSHIP.to_numpy())),
        fit(kinship=KINSHIP.iloc[rows, columns]),
        fit(TRAIT.iloc[rows], kinship=tmp_path / "k.grm.bin"),
        smisis.isis("y ~ .", by_column, kinship=KINSHIP),
    ):
        assert_allclose([*res.params, *res.vcomp], [*expected.params, *expected.vcomp], rtol=1e-4)


def test_an_array_loses_the_rows_that_the_fit_drops():
    with_gaps, subset = TRAIT.assign(y=TRAIT.y.mask(IDS == "m3")), IDS != "m9"
    by_position, by_id = (
        fit(with_gaps, kinship=each, subset=subset) for each in (KINSHIP.to_numpy(), KINSHIP)
    )
    assert by_position.nobs == 118 and by_position.vcomp.equals(by_id.vcomp)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (KINSHIP.where(np.tri(120, dtype=bool), 0), "not symmetric.*mirror"),
        (KINSHIP - 0.3 * np.eye(120), "not positive semidefinite"),
        (sparse.csr_array(KINSHIP.to_numpy() - 0.3 * np.eye(120)), "not positive semidefinite"),
        (KINSHIP.iloc[2:, 2:], "lacks 2 samples of the data: 'm0', 'm1'"),
        (KINSHIP.add_prefix("z").rename("z{}".format), "Its own ids are"),
        (KINSHIP.to_numpy()[2:, 2:], "118 rows and no ids"),
        (KINSHIP.mask(KINSHIP < -0.1), "missing or infinite"),
        (KINSHIP.rename(index={"m1": "m0"}, columns={"m1": "m0"}), "repeats the ids 'm0'"),
    ],
)
def test_a_matrix_that_is_no_covariance_of_the_rows_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        fit(kinship=matrix)


def test_slightly_negative_eigenvalues_are_mended_with_a_note():
    res = fit(kinship=KINSHIP - 1e-3 * np.eye(120))
    assert any("added to its diagonal" in note for note in res.notes)
    assert res.vcomp["kinship"] == pytest.approx(fit(kinship=KINSHIP).vcomp["kinship"], rel=1e-3)


def write_bed(path, x):
    codes = np.array([3, 2, 0, 1], np.uint8)[np.nan_to_num(x, nan=3).astype(int).T].reshape(x.shape[1], -1, 4)
    path.write_bytes(b"\x6c\x1b\x01" + (codes << np.arange(0, 8, 2)).sum(axis=2).astype(np.uint8).tobytes())
    path.with_suffix(".fam").write_text("".join(f"f {name} 0 0 1 -9\n" for name in IDS))
    path.with_suffix(".bim").write_text("".join(f"1 g{at} 0 {at + 1} A C\n" for at in range(x.shape[1])))
    return path


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask", "bed"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_every_source_gives_the_same_relationships(kind, is_weighted, tmp_path):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(X.shape) < 0.03, np.nan, X)
    x[:, 5], x[:, 6] = 1.0, np.arange(120) < 9
    holders = {"dense": x, "sparse": sparse.csc_array(x)}
    if kind == "dask":
        holders[kind] = pytest.importorskip("dask.array").from_array(x, (-1, 30))
    rows = rng.permutation(120)[:100]
    source = as_source(holders[kind] if kind in holders else write_bed(tmp_path / "g.bed", x)).select_rows(
        rows
    )
    shares = rng.integers(3, size=100) + 0.0 if is_weighted else np.ones(100)
    shares /= shares.sum()
    own = np.delete(x[rows], 5, axis=1)
    centred = np.nan_to_num(own - shares @ np.nan_to_num(own) / (shares @ ~np.isnan(own)))
    z = centred / np.sqrt(shares @ centred**2)
    expected, vectors, found = z @ z.T / 199, rng.normal(size=(3, 100)), Relationships(source, shares)
    assert_allclose(found.matrix(), expected, atol=1e-10)
    assert_allclose(found.times(vectors), vectors @ expected, atol=1e-4)
    centre, weights = found.projection(vectors)
    assert_allclose(np.nan_to_num(x[rows] - centre) @ weights, expected @ vectors.T, atol=1e-4)


def test_traits_on_the_same_rows_share_the_matrix_and_changed_data_do_not():
    def covariance(x, y):
        return smisis.ISIS(y, x, kinship=True).fit()._selection.data.design.random[0].covariance

    first = covariance(X, Y)
    (decomposition,) = first.decompositions.values()
    second = covariance(X.copy(), Y[::-1])
    assert second is first and list(second.decompositions.values())[0] is decomposition
    assert covariance(np.where(np.arange(X.size).reshape(X.shape) == 7, 0.5, X), Y) is not first


def test_new_rows_get_the_effects_that_they_allow(tmp_path):
    res = smisis.isis("y ~ .", DATA, random=["family", "batch"])
    res.to_json(tmp_path / "fit.json")
    new = DATA.head(2).assign(family=[DATA.family[0], 99])
    fixed, effects = res.predict(new, random=False), res.random_effects
    by_batch, by_family = effects["batch"][new.batch].to_numpy(), [effects["family"][DATA.family[0]], 0]
    for each in (res, smisis.read_json(tmp_path / "fit.json")):
        assert_allclose(each.predict(new), fixed + by_batch + by_family)
    with pytest.warns(ValueWarning, match="'family' cannot be predicted.*lack the column"):
        assert_allclose(res.predict(new.drop(columns="family")), fixed + by_batch)
    with pytest.raises(ValueError, match="lack the column"):
        res.predict(new.drop(columns="family"), random=True)
    assert_allclose(res.predict(new[["x1", "x2", "batch"]], random={"family": new.family}), res.predict(new))


def test_new_samples_are_predicted_from_their_relatives():
    train, test = IDS[np.arange(120) % 5 > 0], IDS[::5]
    res = fit(TRAIT.loc[train], kinship=KINSHIP)
    theta, residuals = res.vcomp["kinship"] / res.scale, TRAIT.y[train] - res.predict(random=False)
    solved = np.linalg.solve(np.eye(len(train)) + theta * KINSHIP.loc[train, train], residuals)
    new = GENOTYPES.loc[test, res.selected]
    assert_allclose(
        res.predict(new) - res.predict(new, random=False), theta * KINSHIP.loc[test, train] @ solved
    )
    with pytest.warns(ValueWarning, match="None has an id"):
        res.predict(new.reset_index(drop=True))

    res = fit(TRAIT.loc[train], kinship=True)
    assert_allclose(res.predict(GENOTYPES.loc[train]), res.fittedvalues)
    with pytest.warns(ValueWarning, match="random=False"):
        assert_allclose(res.predict(GENOTYPES[res.selected]), res.predict(GENOTYPES, random=False))


def test_what_assumes_independent_rows_is_withheld():
    res = fit(kinship=True)
    assert res.refit is None and not hasattr(res, "rsquared") and not hasattr(res, "llnull")
    plain = smisis.isis("y ~ x1 + x2", DATA, cov_type="HC0")
    assert not any(hasattr(plain, name) for name in ("vcomp", "heritability", "random_effects"))


def test_the_estimator_and_the_command(tmp_path, capsys):
    expected = fit(kinship=True)
    estimator = clone(ISISRegressor(kinship=True)).fit(GENOTYPES, Y)
    assert_allclose(estimator.predict(GENOTYPES), expected.fittedvalues)
    assert_allclose(X @ estimator.coef_ + estimator.intercept_, expected.fittedvalues)
    assert np.isfinite(ISISRegressor().fit(X, Y, random=np.arange(120) // 5).predict(X)).all()

    TRAIT.assign(cage=np.arange(120) % 6).rename_axis("IID").to_csv(tmp_path / "trait.csv")
    bed = str(write_bed(tmp_path / "g.bed", X))
    assert not main(["y ~ .", str(tmp_path / "trait.csv"), "--columns", bed, "--random", "cage", "--kinship"])
    lines = capsys.readouterr().out.splitlines()
    assert {"kinship", "cage"} <= {line.split()[0] for line in lines if line}
