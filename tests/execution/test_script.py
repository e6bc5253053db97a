"""A study that a plain script starts, on a local cluster."""

import os

import pytest
from studies import Project

SCRIPT = """
import logging, os, time
from random import gauss
from numpy.random import normal
import threadpoolctl  # it sets a variable as it loads
import tmsk_dist as tmsk
from tmsk_dist.cluster import dispatcher

def simulate(a):
    for _ in range(300):
        if a == 0.5 and "set timeout" not in open("driver.log").read():
            time.sleep(0.1)
    return {"python": gauss(0, 1), "numpy": normal()}

logging.basicConfig(level=logging.WARNING)
dispatcher.QUIET_SECONDS, before = 1.0, dict(os.environ)
study = tmsk.run(simulate, inputs={"a": (0, 1)}, runs=12, store="s.zarr", workers=2, overrides="model.kernel=laplace")
runs = study.runs()
print("distinct", runs["python"].nunique(), runs["numpy"].nunique())
print("changed", sorted(dict(os.environ).items() ^ before.items()))
"""


@pytest.mark.slow
def test_it_tells_of_a_hung_run_and_nothing_of_dask_and_leaves_the_environment_alone(tmp_path, monkeypatch):
    for name in {"MKL_NUM_THREADS", "PYTHONHASHSEED", "MALLOC_TRIM_THRESHOLD_"} & os.environ.keys():
        monkeypatch.delenv(name)
    project = Project(tmp_path)
    with project.driver(program=[project.write("script.py", SCRIPT)], environment={"OMP_NUM_THREADS": "3"}) as script:
        assert script.wait(120) == 0, project.output()
    assert "If a run may hang, set timeout." in project.output()
    assert "INFO" not in project.output()
    assert "distinct 12 12\nchanged []" in project.output()
