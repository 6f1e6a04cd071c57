"""Which row of a kinship matrix each row of the data gets, in a fit and in its predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from design.test_random_effects import GENOTYPES, IDS, KINSHIP, TRAIT, X, Y, fit, write_bed
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli.arguments import parse_arguments
from smisis._support.ids import near_miss
from smisis.sklearn import ISISRegressor

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

N, RNG = 120, np.random.default_rng(0)
ORDER, FAMILY, NUMBERS = RNG.permutation(N), np.arange(N) % 30, np.arange(N) + 1
K = 0.5 * (FAMILY[:, None] == FAMILY) + 0.5 * np.eye(N)
DATA = pd.DataFrame(RNG.normal(size=(N, 5))).add_prefix("x")
DATA["y"] = DATA.x0 + RNG.normal(size=30)[FAMILY] + RNG.normal(size=N)


def labelled(ids, matrix=K):
    return pd.DataFrame(matrix, ids, ids)


def variance(data, kinship):
    return smisis.isis("y ~ x0 + x1", data, kinship=kinship).vcomp["kinship"]


def same(expected):
    assert expected > 0.1
    return pytest.approx(expected, rel=1e-4)


def effects(res, new, **options):
    return res.predict(new, **options) - res.predict(new, **options | {"random": False})


@pytest.mark.parametrize("n_rows", [N, 100])
def test_a_file_without_ids_is_in_the_order_of_the_genotypes(n_rows, tmp_path):
    np.savetxt(path := tmp_path / "g.cXX.txt", KINSHIP, delimiter="\t")
    data, bed = TRAIT.iloc[ORDER[:n_rows]], write_bed(tmp_path / "g.bed", X)
    expected = fit(data, kinship=KINSHIP)
    model = smisis.ISIS.from_formula("y ~ .", data, columns=bed, kinship=path)
    for res in (model.fit(), pickle.loads(pickle.dumps(model)).fit(), fit(data, kinship=path)):
        assert res.vcomp["kinship"] == same(expected.vcomp["kinship"])
        assert any("order of the rows of columns=" in note for note in res.notes)
        assert_allclose(effects(res, GENOTYPES), effects(expected, GENOTYPES), atol=1e-4)


def test_an_array_follows_the_data_and_warns_if_the_columns_are_in_another_order():
    with pytest.warns(ValueWarning, match="columns= are in another order"):
        res = fit(TRAIT.iloc[ORDER], kinship=KINSHIP.iloc[ORDER, ORDER].to_numpy())
    assert res.vcomp["kinship"] == same(fit(kinship=KINSHIP).vcomp["kinship"])


@pytest.mark.parametrize(
    ("data", "kinship"),
    [
        (DATA.assign(sire=IDS[np.arange(N) // 20], animal=IDS), labelled(IDS)),
        (DATA.assign(mate=IDS[ORDER], animal=IDS), labelled(IDS.rename("animal"))),
        (DATA.assign(mate=IDS[ORDER], id=IDS), labelled(IDS)),
        (DATA.assign(animal=NUMBERS + 1000).iloc[ORDER], labelled(NUMBERS + 1000)),
        (DATA.assign(animal=NUMBERS).iloc[ORDER].reset_index(drop=True), labelled(NUMBERS)),
        (DATA, pd.DataFrame(K).iloc[ORDER, ORDER]),
    ],
)
def test_the_ids_that_are_meant_are_found(data, kinship):
    assert variance(data, kinship) == same(variance(DATA, K))


def test_an_index_of_subjects_and_visits_is_matched_by_subject():
    data = DATA.assign(subject=FAMILY + 1, visit=np.arange(N) // 30 + 1)
    expected = smisis.isis("y ~ x0 + x1", data, random="subject").vcomp["subject"]
    for each in (data.set_index(["subject", "visit"]), data.set_index(["visit", "subject"]), data):
        assert variance(each, labelled(NUMBERS[:30], np.eye(30))) == same(expected)


def test_ids_that_disagree_are_refused_until_one_is_named():
    data = DATA.assign(animal=NUMBERS).iloc[ORDER].reset_index(drop=True).iloc[1:]
    with pytest.raises(ValueError, match="index or by the column 'animal', which disagree"):
        variance(data, labelled(NUMBERS))
    expected = same(variance(data, K[np.ix_(ORDER[1:], ORDER[1:])]))
    assert variance(data, labelled(NUMBERS).rename_axis("animal")) == expected
    assert variance(data.rename(columns={"animal": "id"}), labelled(NUMBERS)) == expected


def test_numbers_that_may_be_no_ids_are_not_used_in_silence():
    with pytest.warns(ValueWarning, match="both numbered from 0"):
        variance(DATA.iloc[ORDER], pd.DataFrame(K))
    with pytest.warns(ValueWarning, match="mere row numbers"):
        variance(DATA.iloc[1:], labelled(NUMBERS))
    with pytest.raises(ValueError, match="'age'.*measurement"):
        variance(DATA.assign(age=FAMILY + 20), labelled(NUMBERS))
    with pytest.raises(ValueError, match="lacks 1 sample of the data: '0'"):
        variance(DATA, labelled(NUMBERS))
    with pytest.raises(ValueError, match="lacks 1 sample of the data: '121'.*'animal'"):
        variance(DATA.assign(animal=NUMBERS + 1), labelled(NUMBERS))
    assert near_miss(["1", "02"], ["1", "2"]) == "If '02' is '2', spell the ids alike."


@pytest.mark.parametrize("kinship", [K, pd.DataFrame(K)])
def test_row_numbers_find_the_rows_of_the_fit_and_no_others(kinship, tmp_path):
    data = DATA.assign(y=DATA.y.mask(DATA.index < 10))
    expected = effects(smisis.isis("y ~ .", data.set_axis(IDS), kinship=labelled(IDS)), data.set_axis(IDS))
    res = smisis.isis("y ~ .", data, kinship=kinship)
    res.to_json(tmp_path / "fit.json")
    for each in (res, smisis.read_json(tmp_path / "fit.json")):
        assert_allclose(effects(each, data), expected)
        assert_allclose(effects(each, data.drop(columns="y").iloc[3:9]), expected[3:9])
        with pytest.warns(ValueWarning, match="by row number alone"):
            assert not effects(each, data.iloc[ORDER].reset_index(drop=True).query("x0 > 0")).any()


def test_the_rows_of_an_array_are_recognized():
    res = smisis.ISIS(Y, X, kinship=KINSHIP.to_numpy()).fit()
    assert_allclose(res.predict(X), res.fittedvalues)
    with pytest.warns(ValueWarning, match="other values"):
        res.predict(X[::-1])


def test_new_rows_are_matched_by_the_column_that_the_fit_used():
    data = DATA.assign(animal=NUMBERS).iloc[ORDER].reset_index(drop=True)
    res = smisis.isis("y ~ .", data, kinship=labelled(NUMBERS))
    assert_allclose(res.predict(data.iloc[5:]), res.fittedvalues.iloc[5:])
    with pytest.warns(ValueWarning, match="a column 'animal'"):
        assert not effects(res, data.drop(columns="animal").iloc[5:]).any()


def test_a_matrix_from_incomplete_genotypes_is_accepted():
    called = np.random.default_rng(0).random(X.shape) > 0.03
    z = np.where(called, (X - X.mean(axis=0)) / X.std(axis=0), 0)[:, :100]
    matrix = z @ z.T / (called[:, :100] @ (called[:, :100] + 0.0).T)
    assert -0.05 < np.linalg.eigvalsh(matrix)[0] < -0.01
    res = fit(kinship=matrix)
    assert res.heritability == pytest.approx(fit(kinship=z @ z.T / 97).heritability, abs=0.04)
    with pytest.warns(ValueWarning, match="overstate the heritability"):
        fit(kinship=KINSHIP - 0.08 * np.eye(N))
    with pytest.raises(ValueError, match="not positive semidefinite.*meanimpute"):
        variance(DATA, 1 - K + 1e-12 * np.tri(N, k=-1))


def test_a_few_absent_columns_count_as_their_means(tmp_path):
    res = smisis.isis("y ~ .", TRAIT, columns=write_bed(tmp_path / "g.bed", X), kinship=True)
    assert "g199" not in res.selected
    with pytest.warns(ValueWarning, match="lack 1 of the 200 columns"):
        found = res.predict(TRAIT, columns=write_bed(tmp_path / "new.bed", X[:, :-1]))
    assert_allclose(found, res.predict(GENOTYPES.assign(g199=X[:, -1].mean())), atol=1e-6)


def test_labels_may_come_in_a_dict_a_frame_or_a_named_column():
    data = DATA.assign(g=FAMILY, h=np.arange(N) // 20)
    expected, x = smisis.isis("y ~ .", data, random=["g", "h"]), DATA.drop(columns="y")
    for res in (
        smisis.isis("y ~ .", data, random={"g": FAMILY, "h": "h"}),
        smisis.isis("y ~ .", data, keep="1|g", random="h"),
        ISISRegressor().fit(x, DATA.y, random=data[["g", "h"]].set_axis(IDS)).results_,
    ):
        assert_allclose(res.vcomp[["g", "h"]], expected.vcomp, rtol=1e-4, atol=1e-8)
    estimator = ISISRegressor().fit(x, DATA.y, random=data[["g", "h"]].to_numpy())
    assert_allclose(estimator.predict(x), expected.predict(data, random=False), rtol=1e-4)

    res = smisis.isis("y ~ . - h", data, random="g")
    assert_allclose(res.predict(data.rename(columns={"g": "pen"}), random="pen"), res.fittedvalues)
    with pytest.warns(ValueWarning, match="No label of 'g'"):
        assert not effects(res, data.assign(g=FAMILY + 100)).any()
    with pytest.raises(NotImplementedError, match="Use smisis.ISIS"):
        pickle.loads(pickle.dumps(res.model)).fit()


@pytest.mark.parametrize("term", ["(x0 | g)", "(dose | g)", "(dose | text)", "1 | g"])
def test_a_bar_that_is_no_intercept_is_explained(term):
    data = DATA.assign(g=FAMILY, dose=NUMBERS % 2, text=IDS[FAMILY])
    with pytest.raises(ValueError, match="no random slopes"):
        smisis.isis(f"y ~ x1 + {term}", data)


def test_the_flag_does_not_take_the_formula_for_its_path():
    found = parse_arguments(["--kinship", "y ~ .", "data.csv"])
    assert found.kinship is True and found.formula == "y ~ ."
    assert parse_arguments(["--kinship", "RUN~1/k", "y~.", "data.csv"]).kinship.name == "k"
