"""Searches that share their passes give the answers that they give alone, from fewer passes."""

import re
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smisis
from smisis._core.design.rows import dataset
from smisis._core.matrix import DenseColumns, sharing
from smisis._core.matrix.streamed import StreamedColumns
from smisis._support.threads import ask, in_lockstep, workers

FOLLOW_UPS = {
    "cross_validate": lambda model, **how: model.fit().cross_validate(**how).scores["estimate"],
    "stability": lambda model, **how: model.fit().stability(n_pairs=10, **how).frequencies,
    "split_inference": lambda model, **how: model.fit().split_inference(n_repeats=6, **how).pvalues,
    "cv": lambda model, **how: model.fit(tune="cv", **how).params,
    "parts": lambda model, **how: model.fit(variant="var1", n_splits=3, **how).params,
    "predict": lambda model, **how: model.fit(tune="predict", **how).params,
}


@pytest.mark.parametrize("name", FOLLOW_UPS)
def test_the_same_answer_from_fewer_passes(name, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((80, 2500))
    model = smisis.ISIS(x[:, :3] @ [2, -2, 1] + rng.standard_normal(80), x)
    usual, widths = DenseColumns.map_blocks, []
    monkeypatch.setattr(
        DenseColumns, "map_blocks", lambda own, task: widths.append(own.n_columns) or usual(own, task)
    )
    alone, n_alone = FOLLOW_UPS[name](model, rng=0, n_jobs=1), widths.count(2500)
    monkeypatch.setattr(sharing, "SHARED_FROM_CELLS", 0)
    shared = FOLLOW_UPS[name](model, rng=0, n_jobs=2)
    assert list(shared.index) == list(alone.index)
    assert_allclose(shared, alone, rtol=1e-6)
    assert widths.count(2500) - n_alone < 0.55 * n_alone


def test_chains_share_a_pass(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 1500))
    res = smisis.ISIS(x[:, :4].sum(axis=1) + 1.5 * rng.standard_normal(60), x).fit()
    alone = res.posterior(0, n_sweeps=10).inclusion
    monkeypatch.setattr(sharing, "SHARED_FROM_CELLS", 0)
    usual, sizes = sharing._serve, []
    monkeypatch.setattr(sharing, "_serve", lambda requests: sizes.append(len(requests)) or usual(requests))
    assert_allclose(res.posterior(0, n_sweeps=10).inclusion, alone)
    assert max(sizes) > 1


@pytest.mark.parametrize(
    ("formula", "family", "options", "saved"),
    [
        ("y ~ .", "gaussian", {}, 1),
        ("y ~ .", "lad", {"keep": "age"}, 1),
        ("sick ~ .", "binomial", {"keep": "age + C(site)", "var_weights": "time"}, 1),
        ("Surv(time, sick) ~ .", "cox", {"groups": "id"}, 1),
        ("y ~ .", "gaussian", {"variant": "var2", "rng": 0}, 0),
    ],
)
def test_the_audit_does_the_first_screen(formula, family, options, saved, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((120, 500))
    y = x[:, :2] @ [3, -3] + rng.standard_normal(120)
    data = {"y": y, "sick": y + rng.logistic(size=120) > 0, "time": rng.uniform(1, 2, 120) * np.exp(-y / 9)}
    data |= {"age": rng.random(120), "site": np.arange(120) % 3, "id": np.arange(120) // 2}
    data = {name: data[name] for name in re.findall(r"\w+", f"{formula} {options}") if name in data}
    reads = []

    def fit():
        source = StreamedColumns(lambda columns: reads.append(columns) or x[:, columns], "it", x.shape)
        params = smisis.isis(formula, data, family, columns=source, **options).params
        return params, sum(isinstance(reads.pop(), slice) for _ in range(len(reads)))

    expected, before = fit()
    monkeypatch.setattr(dataset, "is_large", lambda source: True)
    found, after = fit()
    assert found.equals(expected) and "x1" in found and after == before - saved


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_who_asks_together(n_jobs):
    served = []

    def serve(requests):
        served.append(requests)
        return [10 * each for each in requests]

    with workers(n_jobs):
        totals = list(
            in_lockstep(lambda times: sum(ask(times) for _ in range(times)), [2, 0, 1, 3], 2, serve)
        )
    assert totals == [40, 0, 10, 90]
    assert served == [[2, 1], [2, 3], [3], [3]]


@pytest.mark.parametrize("failing", ["work", "service"])
def test_a_failure_is_raised_and_leaves_no_thread(failing):
    def serve(requests):
        if failing == "service":
            raise ZeroDivisionError
        return requests

    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        list(in_lockstep(lambda item: 1 / ask(item) + ask(item), [0, 1, 2], 3, serve))
    assert threading.active_count() == before
