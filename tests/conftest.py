import os

# The tests run several processes on few cores, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test may reach a real cloud, or be steered by the caller's own cluster.
os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_ENDPOINT_URL": "http://127.0.0.1:0"}
for name in [name for name in os.environ if name.startswith("TMSK_CLUSTER_")]:
    del os.environ[name]

import pytest  # noqa: E402

from tmsk_dist import progress  # noqa: E402

progress.QUIET_SECONDS = 3600.0  # or what a test reads would depend on the machine's speed


@pytest.fixture(scope="session")
def client():
    from tmsk_dist.cluster.local import local_client

    with local_client(2) as started:
        yield started
