import os
from pathlib import Path

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster
from matrix.column_checks import awkward_matrix, check_source
from numpy.testing import assert_allclose
from scipy import sparse

import smisis
from smisis._core.matrix import as_source
from smisis._core.matrix.cluster import ClusterColumns
from smisis._core.matrix.kinship import _KinshipTask
from smisis._support import limits


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def chunked(chunks, form):
    return dask.array.from_array(awkward_matrix(), chunks).map_blocks(form, meta=form(np.empty((0, 0))))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_without_a_client_none_is_started(form):
    source = as_source(chunked((20, 15), form))
    check_source(source, awkward_matrix())
    assert not isinstance(source, ClusterColumns)


def test_unknown_shape():
    x = dask.array.ones((4, 3))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        as_source(x[x[:, 0] > 0])


@pytest.mark.parametrize(("chunks", "form"), [((-1, 9), np.asarray), ((20, 15), sparse.csr_matrix)])
def test_reads_as_the_matrix(client, chunks, form):
    x = awkward_matrix()
    source = as_source(chunked(chunks, form))
    assert_allclose(source.take_raw(np.array([20, 0])), x.T[[20, 0]])
    check_source(source, x)
    assert set(source.map_blocks(lambda _: os.getpid())) <= set(client.run(os.getpid).values())


def test_a_worker_lost_in_the_middle_of_a_fit(client, tmp_path, monkeypatch):
    x = dask.array.random.default_rng(0).standard_normal((150, 1_200), chunks=(-1, 100))
    values = x.compute()
    y = values[:, [3, 500, 1_100]] @ [2, -2, 1.5] + np.random.default_rng(0).standard_normal(150)
    expected = smisis.ISIS(y, values).fit()

    passes, usual, marker = [], ClusterColumns.map_blocks, str(tmp_path / "lost")

    def third_pass_is_fatal(source, task):
        passes.append(task)

        def fatal(block):
            if block.start <= 600 < block.stop and not Path(marker).exists():
                Path(marker).touch()
                os._exit(1)
            return task(block)

        return usual(source, fatal if len(passes) == 3 else task)

    monkeypatch.setattr(ClusterColumns, "map_blocks", third_pass_is_fatal)
    before = set(client.nthreads())
    found = smisis.ISIS(y, x).fit()

    assert len(before - set(client.nthreads())) == 1
    assert found.selected == expected.selected
    assert {"x4", "x501", "x1101"} <= set(found.selected)
    assert_allclose(found.params, expected.params, rtol=1e-9)


def test_hidden_structure_is_found_on_the_workers(client):
    rng = np.random.default_rng(0)
    factor = rng.standard_normal(150)
    x = rng.standard_normal((150, 300)) + np.outer(factor, rng.standard_normal(300))
    y = 3 * np.abs(x[:, 3]) + 2 * factor + rng.standard_normal(150)
    remote = dask.array.from_array(x, (-1, 100))
    found, expected = (smisis.ISIS(y, exog, latent="auto", smooth=True).fit() for exog in (remote, x))
    assert found.selected == ["x4"]
    assert_allclose(found.predict(remote), expected.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize(("option", "most_held"), [("kinship", 100), ("kinship", 10), ("random", 100)])
def test_a_mixed_model_is_the_same_on_the_workers(client, option, most_held, monkeypatch):
    monkeypatch.setattr(limits, "KINSHIP_ROWS_HELD", most_held)
    rng, label = np.random.default_rng(0), np.arange(60) // 4
    x = rng.normal(size=(15, 80))[label] + rng.normal(size=(60, 80))
    y = rng.normal(size=15)[label] + rng.normal(size=60)
    options = {option: True if option == "kinship" else label}
    far, near = (smisis.ISIS(y, each, **options).screen() for each in (dask.array.from_array(x, (-1, 40)), x))
    assert_allclose(far.ranking["pvalue"], near.ranking["pvalue"], rtol=1e-2)


def test_the_workers_add_up_the_kinship(client):
    x = np.random.default_rng(0).normal(size=(20, 120))
    task = _KinshipTask(np.full(20, 1 / 20), np.float64)
    sent = [
        each.parts for each in as_source(dask.array.from_array(x, (-1, 10))).map_blocks(task) if each.parts
    ]
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    assert len(sent) <= 2
    assert_allclose(sum(gram for gram, _ in sent), z @ z.T)
