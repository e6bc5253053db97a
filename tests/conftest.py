import os

# The tests run several processes on few cores, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest


@pytest.fixture(scope="session")
def client():
    from tmsk_dist.pipeline.local_cluster import local_client

    with local_client(2) as started:
        yield started
