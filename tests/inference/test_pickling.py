"""The follow-ups' results pickle as plain values, without the data and without naming a private module."""

import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smisis

FOLLOW_UPS = {
    "cross_validate": {"cv": 3},
    "posterior": {"n_sweeps": 25},
    "split_inference": {"n_repeats": 3},
    "stability": {"n_pairs": 2},
}


def fitted(family, n=120, p=20):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p))
    x[:, 1:3] = x[:, :1] + 0.05 * x[:, 1:3]
    data, eta = pd.DataFrame(x).add_prefix("x"), 1.5 * (x[:, 0] + x[:, 5])
    if family == "cox":
        data = data.assign(time=rng.exponential(np.exp(-eta)), event=rng.random(n) < 0.8)
        return smisis.isis("Surv(time, event) ~ .", data, family)
    y = eta + rng.normal(size=n)
    return smisis.isis("y ~ .", data.assign(y=y if family == "gaussian" else y > 0), family)


@pytest.fixture(scope="module", params=["gaussian", "binomial", "cox"])
def fit(request):
    return fitted(request.param)


def texts_naming_smisis(content):
    texts = (argument for _, argument, _ in pickletools.genops(content) if isinstance(argument, str))
    return {text for text in texts if text.startswith("smisis")}


def pixels(analysis):
    figure, image = Figure(dpi=40), io.BytesIO()
    analysis.plot(figure.add_subplot()).savefig(image, format="raw")
    return image.getvalue()


@pytest.mark.parametrize("name", FOLLOW_UPS)
def test_a_copy_has_the_same_summary_and_plot(fit, name):
    analysis = getattr(fit, name)(rng=0, **FOLLOW_UPS[name])
    for original in (analysis, analysis.summary()):
        content = pickle.dumps(original)
        assert texts_naming_smisis(content) == {"smisis"}
        copy = pickle.loads(content)
        assert type(copy) is type(original)
        assert (repr(copy), copy._repr_html_()) == (repr(original), original._repr_html_())
    copy = pickle.loads(pickle.dumps(analysis))
    assert pixels(copy) == pixels(analysis)
    assert copy._could_be_of(fit._record.facts)


def test_a_copy_of_a_posterior_has_the_same_sets_at_any_level(fit):
    posterior = fit.posterior(0, n_sweeps=25)
    copy, levels = pickle.loads(pickle.dumps(posterior)), (0.01, 0.3, 0.95)
    sets = [posterior.credible_sets(level) for level in levels]
    assert [copy.credible_sets(level) for level in levels] == sets
    assert sets[0] != sets[-1]


def test_a_posterior_does_not_hold_the_data():
    posterior = fitted("gaussian", n=20_000).posterior(0, n_sweeps=25)
    assert len(pickle.dumps(posterior)) < 20_000 * 8


def test_a_cross_validation_without_details_prints_and_goes_in_a_report(tmp_path):
    fit = fitted("gaussian")
    whole = fit.cross_validate(3, rng=0)
    bare = pickle.loads(pickle.dumps(whole._from_state(whole._to_state() | {"details": None}, 1)))
    assert list(bare.summary().table) == ["estimate", "std_err", "null"]
    with pytest.raises(ValueError, match="pickled by an earlier release"):
        bare.conf_int()
    fit.report(tmp_path / "fit.html", include=bare)
    assert "Cross-validation: 3 folds" in (tmp_path / "fit.html").read_text(encoding="utf-8")
