"""Fits from Parquet, and simulations, on worker processes that listen on loopback only."""

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import survfit as sf
from tests.out_of_core.frames import DATA, assert_same, check_fit, in_parts

FORMULA = "Surv(t, e) ~ x + g"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            local_directory=str(tmp_path_factory.mktemp("workers")),
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        client.run(lambda: sf.__version__)  # both workers import it at the same time
        yield client


@pytest.fixture
def client(cluster):
    with dask.config.set(scheduler=cluster), cluster.as_current():
        yield cluster


def from_parquet(data, folder):
    in_parts(data, 10, 10, 100, 170).to_parquet(folder, compute_kwargs={"scheduler": "synchronous"})
    return dd.read_parquet(folder)


def test_fit_from_parquet_with_warnings_and_errors(client, tmp_path):
    data = DATA.sort_values(["e", "g"]).astype({"g": pd.CategoricalDtype(["c", "a", "b"])})
    data = data.assign(e=data.e + 1, x=data.x.mask(data.index % 50 == 0))
    parts = from_parquet(data, tmp_path)
    assert len(check_fit(FORMULA, data, parts, cov_type="robust")) == 2
    with pytest.raises(sf.DataError, match=r"'log\(u - 2\)' is infinite .* in rows"):
        sf.WeibullAFT("t ~ log(u - 2)").fit(parts)


def test_a_persisted_frame_stays_usable(client):
    parts = in_parts(DATA).persist()
    check_fit(FORMULA, DATA, parts)
    assert len(parts) == len(DATA)


def test_simulations_through_joblib(client):
    model = sf.WeibullAFT().fit(None, sf.TypeII(np.arange(1.0, 41), n=60))
    expected = model.simulate_fits(5000, random_state=1, n_jobs=1)
    before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    with joblib.parallel_config(backend="dask"):
        found = model.simulate_fits(5000, random_state=1, n_jobs=-1)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > before


def test_a_worker_that_dies_during_the_fit(client, tmp_path):
    parts, fuse = from_parquet(DATA, tmp_path / "data"), tmp_path / "fuse"
    expected = sf.WeibullAFT(FORMULA).fit(parts)

    def die_on_the_twelfth_read(frame):
        import os

        with fuse.open("ab", buffering=0) as file:
            file.write(b".")
            if file.tell() == 12:
                os._exit(1)
        return frame

    found = sf.WeibullAFT(FORMULA).fit(parts.map_partitions(die_on_the_twelfth_read, meta=parts))
    assert fuse.stat().st_size > 12
    assert_same(found, expected)
    assert found.params_.equals(expected.params_)
