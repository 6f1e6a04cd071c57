import pytest

from smisis.datasets import load_leukemia, load_srbct


def test_leukemia_matches_multtest():
    data = load_leukemia()
    assert data.shape == (38, 3052)
    assert data.columns.is_unique
    assert data["y"].tolist() == ["ALL"] * 27 + ["AML"] * 11
    # In R: golub[829, c(1, 38)] and sum(golub^3).
    assert data["M27891_at"].iloc[[0, -1]].tolist() == [-0.43514, 1.22270]
    assert (data.drop(columns="y").to_numpy() ** 3).sum() == pytest.approx(60738.8492051, abs=1e-6)


def test_srbct_has_the_papers_split():
    train, test = load_srbct()
    assert train["y"].value_counts().to_dict() == {"NB": 12, "RMS": 20, "NHL": 8, "EWS": 23}
    assert test["y"].value_counts().to_dict() == {"NB": 6, "RMS": 5, "NHL": 3, "EWS": 6}
    assert list(train.columns) == list(test.columns) == ["y", *(f"V{j}" for j in range(1, 2309))]
    assert train.loc[0, ["V1", "V2"]].tolist() == [0.7733437, -2.438405]
    assert not train.isna().any(axis=None)
    assert not test.isna().any(axis=None)
