import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def dd():
    return pytest.importorskip("dask.dataframe", reason="the extra 'dask' is not installed")


@pytest.fixture(scope="session")
def cluster(dd):
    """A client of two worker processes. It is not the default: see `client`."""
    distributed = pytest.importorskip("distributed", reason="the extra 'dask' is not installed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    """Make the cluster the scheduler of one test."""
    import dask

    with cluster.as_current(), dask.config.set(scheduler="dask.distributed"):
        yield cluster


@pytest.fixture(scope="session")
def people():
    """Sorted so that no partition has every level, the whole range of x, or a typical mean."""
    rng, size = np.random.default_rng(3), 1500
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=size),
            "z": rng.normal(size=size),
            "v": rng.normal(2, 1, size),
            "kids": rng.poisson(0.7, size).clip(max=3),
            "female": rng.random(size) < 0.5,
            "region": rng.choice(["north", "south", "east", "west"], size),
            "firm": rng.integers(60, size=size),
            "town": [f"t{n}" for n in rng.integers(40, size=size)],
            "w": rng.uniform(0.5, 2, size),
            "f": rng.integers(0, 4, size),
            "year": rng.integers(1995, 2020, size),
        }
    )
    frame["d"] = frame.z + 0.5 * frame.v + rng.normal(size=size)
    frame["wage"] = 0.5 * frame.x - 0.3 * frame.kids + 0.2 * frame.d + rng.normal(size=size)
    frame["y"] = (frame.wage > 0).astype(int)
    frame["status"] = np.where(frame.y == 1, "works", "idle")
    frame.loc[rng.choice(size, 40), "x"] = np.nan
    return frame.sort_values(["region", "x"], ascending=False, ignore_index=True)


@pytest.fixture(scope="session")
def parts(dd, people):
    return dd.from_pandas(people, npartitions=5)
