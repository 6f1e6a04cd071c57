import io
import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from results.fits import EVERY_FAMILY, data, formula

import smisis
from smisis import links


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def same(ours, theirs):
    pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), check_exact=True)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        *EVERY_FAMILY,
        ("normal", smisis.Quantile(0.2)),
        ("overdispersed", smisis.NegativeBinomial(alpha=0.5)),
        ("positive", smisis.Tweedie(links.Power(0.25), var_power=1.5, eql=True)),
    ],
)
def test_round_trips(kind, family, path):
    frame = data(kind, n=150)
    res = smisis.isis(formula(kind), frame, family, variant="var2", keep="center(g3)", rng=0)
    res.to_json(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    pickled = pickle.loads(pickle.dumps(res))
    for fit in (smisis.read_json(path), pickled):
        assert fit.summary().as_text() == res.summary().as_text()
        same(fit.get_prediction(frame).summary_frame(), res.get_prediction(frame).summary_frame())
        same(fit.history, res.history)
        same(fit.path.coefficients, res.path.coefficients)
        same(fit.splits.ranks, res.splits.ranks)
        if kind == "survival":
            same(fit.predict(frame, "survival"), res.predict(frame, "survival"))
    same(pickled.fittedvalues, res.fittedvalues)
    same(pickled.resid, res.resid)
    assert pickled.splits.rows[0].equals(res.splits.rows[0])


def test_the_pieces_of_a_fit_pickle_too():
    frame = data("classes").set_index(
        pd.MultiIndex.from_product([range(150), ["l", "r"]], names=["id", "eye"])
    )
    res = smisis.isis("y ~ .", frame, "multinomial", variant="var1", rng=0)
    fit, splits, bands = pickle.loads(pickle.dumps((res, res.splits, res.get_prediction())))
    same(fit.fittedvalues, res.fittedvalues)
    same(splits.sizes, res.splits.sizes)
    same(bands.summary_frame(), res.get_prediction().summary_frame())


def test_json_predicts_in_a_new_process(path):
    frame = data("binary")
    res = smisis.isis("y ~ .", frame, "binomial", keep="bs(g2, df=4)")
    res.to_json(path)
    code = "import smisis, sys; r = smisis.read_json(sys.argv[1]); r.summary()\n"
    code += "print(r.predict({'g0': [1], 'g1': [9], 'g2': [0]})[0])"
    printed = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(res.predict({"g0": [1], "g1": [9], "g2": [0]})[0])


def test_a_pickle_holds_neither_the_wide_matrix_nor_private_classes():
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(100, 5000))
    res = smisis.ISIS(exog[:, 0] + rng.normal(size=100) / 2, exog).fit()
    buffer = io.BytesIO()
    res.save(buffer)
    assert len(buffer.getvalue()) < 30_000
    texts = [text for _, text, _ in pickletools.genops(buffer.getvalue()) if isinstance(text, str)]
    assert texts[:2] == ["smisis", "_restore"]
    assert not [text for text in texts if text.startswith(("smisis.", "pandas."))]
    buffer.seek(0)
    assert_allclose(smisis.ISISResults.load(buffer).refit.params, res.params)


def test_what_needs_the_data_says_so(path):
    frame = data("normal")
    res = smisis.isis("y ~ .", frame, variant="var1", rng=0)
    res.to_json(path)
    expected = res.predict(frame)
    with pytest.raises(ValueError, match="cross_validate needs all the training data"):
        pickle.loads(pickle.dumps(res)).cross_validate()
    res.save(path.with_suffix(".pkl"), remove_data=True)
    for fit in (res, smisis.read_json(path), smisis.ISISResults.load(path.with_suffix(".pkl"))):
        same(fit.predict(frame), expected)
        for use in ("fit.resid", "fit.fittedvalues", "fit.refit", "fit.predict()", "fit.splits.rows"):
            with pytest.raises(ValueError, match="needs the training rows"):
                eval(use)
        with pytest.raises(ValueError, match="needs all the training data"):
            fit.stability()


class Huber(smisis.Loss):
    """Not smisis' loss of this name."""

    def value(self, y, eta):
        return (y - 2 * eta) ** 2 / 2

    def gradient(self, y, eta):
        return 2 * (2 * eta - y)

    def mean(self, eta):
        return 2 * eta


class Logit(links.Probit):
    """Not statsmodels' link of this name."""


def doubled(x):
    return 2 * x


@pytest.mark.parametrize(
    ("kind", "own", "builtin"),
    [("normal", Huber(), "huber"), ("binary", smisis.Binomial(Logit(), check_link=False), "binomial")],
)
def test_a_users_family_never_passes_for_a_builtin(kind, own, builtin, path):
    frame = data(kind)
    res = smisis.isis("y ~ .", frame, own)
    twin = smisis.isis("y ~ .", frame, smisis.Binomial(links.Probit()) if kind == "binary" else None)
    assert_allclose(res.predict(frame), twin.predict(frame), atol=1e-5)
    res.to_json(path)
    same(smisis.read_json(path, family=own).predict(frame), res.predict(frame))
    same(smisis.read_json(path).predict(frame, "linear"), res.predict(frame, "linear"))
    with pytest.raises(ValueError, match=r"your own family.*family="):
        smisis.read_json(path).predict(frame)
    with pytest.raises(ValueError, match="but family= is the built-in"):
        smisis.read_json(path, family=builtin)
    restored = pickle.loads(pickle.dumps(res))
    same(restored.resid, res.resid)


def test_a_users_function_is_passed_back(path):
    frame = data("normal")
    res = smisis.isis("y ~ . - g0 + doubled(g0)", frame)
    res.to_json(path)
    with pytest.raises(ValueError, match="needs your own doubled"):
        smisis.read_json(path).predict(frame)
    same(smisis.read_json(path, functions={"doubled": doubled}).predict(frame), res.predict(frame))
    same(pickle.loads(pickle.dumps(res)).predict(frame), res.predict(frame))


def test_a_failed_save_leaves_the_old_file(path):
    def local(x):
        return x

    path.write_text("old")
    with pytest.raises(ValueError, match="cannot be pickled"):
        smisis.isis("y ~ .", data("normal"), keep="local(g2)").save(path)
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [("fit.json", "old")]


def test_no_code_from_the_file_runs(path):
    frame, marker = data("normal"), path.with_name("ran")
    smisis.isis("y ~ .", frame, keep="np.exp(g2)").to_json(path)
    state = json.loads(path.read_text())
    text = json.dumps(state["recipe"]).replace(
        '"code": "np.exp(g2)"', f'"code": "open({str(marker)!r}, \'w\')"'
    )
    path.write_text(json.dumps(state | {"recipe": json.loads(text)}))
    with pytest.raises(ValueError, match="unknown name 'open'"):
        smisis.read_json(path).predict(frame)
    assert not marker.exists()


def test_other_files_get_clear_errors(path):
    res = smisis.isis("y ~ .", data("normal"))
    res.to_json(path)
    whole, pickled = path.read_bytes(), pickle.dumps(res)
    for content, reader, message in [
        (whole[:500], smisis.read_json, "cut short"),
        (b"", smisis.read_json, "cut short"),
        (b"[" * 100_000, smisis.read_json, "not JSON"),
        (b"[1]", smisis.read_json, "not a fit"),
        (whole.replace(b'"version": 5', b'"version": 6'), smisis.read_json, "version 6.*Upgrade"),
        (pickled, smisis.read_json, "is a pickle"),
        (pickled[:500], smisis.ISISResults.load, "cut short"),
        (whole, smisis.ISISResults.load, "use smisis.read_json"),
        (pickle.dumps([]), smisis.ISISResults.load, "holds a list"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            reader(path)


def places(node):
    """Each container with one of its keys; of a list, only the first."""
    keys = list(node) if isinstance(node, dict) else [0] if isinstance(node, list) and node else []
    for key in keys:
        yield node, key
        yield from places(node[key])


@pytest.mark.parametrize(("kind", "family"), [("classes", "multinomial"), ("survival", "cox")])
def test_any_damaged_value_is_refused_or_harmless(kind, family, path):
    frame = data(kind, n=100)
    res = smisis.isis(formula(kind), frame, family, variant="var1", d=3, rng=0)
    res.to_json(path)
    state, expected, refused = json.loads(path.read_text()), res.predict(frame), 0
    for node, key in list(places(state)):
        original = node[key]
        for junk in (None, [["x"]]):
            node[key] = junk
            path.write_text(json.dumps(state))
            try:
                fit = smisis.read_json(path)
            except ValueError as error:
                assert "damaged" in str(error) or "not a fit" in str(error)
                refused += 1
            else:
                same(fit.predict(frame), expected)
        node[key] = original
    assert refused > 100
