"""unfinished.zip holds a default study that release 0.1.0 left within a round of refinement. It is never made again.

Its simulator adds a line to calls.log for each run, and the archive has the lines of the runs made so far.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tmsk_dist as tmsk

DONE, BUDGET = 170, 300
NOISE = {"cost": 0.1, "wait": 0.05}  # the standard deviation of one run


def truth(x):
    rate, servers, share = x.T
    return {
        "cost": np.log(rate) + 0.3 * servers + 2 * share**2,
        "wait": np.sin(3 * share) + share * np.log10(rate) + 2 / (1 + servers),
    }


@pytest.mark.slow
def test_it_resumes_with_every_run_kept_and_none_repeated(tmp_path, client):
    shutil.unpack_archive(Path(__file__).with_name("unfinished.zip"), tmp_path)
    stopped = tmsk.open_study(tmp_path / "study.zarr")
    now, before = stopped.status(), stopped.data.load()
    assert (now["state"], now["done"], now["damaged"]) == ("unfinished", DONE, [])

    study = tmsk.run(tmp_path / "study.toml", client, progress=False)
    now, after = study.status(), study.data.load()
    assert (now["state"], now["done"], now["failed"], now["damaged"]) == ("finished", BUDGET, 0, [])
    for name, kept in before["runs"].data_vars.items():
        xr.testing.assert_equal(after["runs"][name].isel(run=slice(DONE)), kept)
    for name in ("design/x", "validation/x"):
        np.testing.assert_array_equal(after[name][: len(before[name])], before[name])
    calls = (tmp_path / "calls.log").read_text().split()
    assert len(calls) == len(set(calls)) == BUDGET

    sample = after["predictions/sample"]
    for output, expected in truth(sample["x"].values).items():
        stored = sample["prediction"].sel(output=output).values
        assert np.sqrt(np.mean((stored - expected) ** 2)) < NOISE[output]
        again = study.model.predict(sample["x"].values)["prediction"].sel(output=output)
        np.testing.assert_allclose(again, stored, atol=1e-6)
