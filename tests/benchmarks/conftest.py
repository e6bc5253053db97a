import pytest

from benchmarks.accuracy import run_rivals, samples


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    for module in (run_rivals, samples):
        monkeypatch.setattr(module, "CACHE", tmp_path / "cache")
