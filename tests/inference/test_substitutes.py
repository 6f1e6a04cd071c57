import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import smisis


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(150, 60))).add_prefix("x")
    for j, noise in enumerate([0.05, 0.1, 0.15, 0.2, 0.8, 1.5], start=2):
        frame[f"x{j}"] = (-1) ** j * frame.x0 + noise * frame[f"x{j}"]
    return frame.assign(y=1.5 * frame.x0 + 1.5 * frame.x1 + rng.normal(size=150))


@pytest.mark.parametrize("family", [smisis.Gaussian(), smisis.Binomial()])
def test_substitutes_are_those_of_refitting_every_column(frame, family):
    if isinstance(family, smisis.Binomial):
        frame["y"] = (frame.y > 0).astype(int)
    result = smisis.isis("y ~ .", frame, family, keep="x20")
    (term,) = set(result.selected) - {"x1"}

    def deviance(name):
        return -2 * sm.GLM(frame.y, sm.add_constant(frame[["x20", "x1", name]]), family).fit().llf

    others = frame.columns.drop(["y", "x20", *result.selected])
    rises = pd.Series({name: deviance(name) for name in others}).sort_values() - deviance(term)
    expected, found = rises[rises <= 6], result.substitutes()
    assert 2 <= len(expected) < 6 and set(found["term"]) == {term}
    assert found["substitute"].tolist() == expected.index.tolist()
    np.testing.assert_allclose(found["deviance_rise"], expected, atol=1e-5)
    np.testing.assert_allclose(found["correlation"], frame[expected.index].corrwith(frame[term]))
    assert result.substitutes(limit=1)["substitute"].tolist() == [expected.index[0]]


def test_a_factor_and_its_dummy_replace_each_other(frame):
    frame["g"] = np.resize(list("uvw"), len(frame))
    frame["dummy"] = (frame.g == "v").astype(float)
    frame["y"] += 3 * frame.dummy
    found = smisis.isis("y ~ .", frame).substitutes().set_index("term").loc["dummy"]
    assert found["substitute"] == "g" and found["deviance_rise"] <= 0
    assert found["correlation"] == pytest.approx(1)


def test_separating_columns_replace_each_other(frame):
    frame["y"] = frame.x0 > 0
    frame["x0"] += 2 * frame.y
    frame["x9"] = 3 * frame.x0 + frame.x9 / 100
    found = smisis.isis("y ~ .", frame, "binomial").substitutes()
    assert {*found["term"], *found["substitute"]} == {"x0", "x9"}
