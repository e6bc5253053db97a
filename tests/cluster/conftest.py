import pytest
from services import TlsCluster
from studies import Project


@pytest.fixture(scope="session")
def reference(tmp_path_factory, client):
    """The default study, undisturbed."""
    project = Project(tmp_path_factory.mktemp("reference"), predict={"sample": {"random": 600}})
    project.run(client)
    return project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "study", predict={"sample": {"random": 600}})


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler with TLS, and no worker yet."""
    with TlsCluster(tmp_path_factory.mktemp("dask")) as started:
        started.start_scheduler()
        yield started
