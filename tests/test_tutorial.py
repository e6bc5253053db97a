"""The tutorial, block by block."""

import os
import re
import subprocess

import matplotlib
import numpy as np
from services import PATH, ROOT
from studies import command

TEXT = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL))


def test_the_tutorial_leads_to_answers_that_hold(tmp_path, client, monkeypatch):
    environment = os.environ | {"PATH": PATH, "TMSK_CLUSTER_ADDRESS": client.scheduler.address}
    done = subprocess.run(["sh", "-ec", blocks("sh")], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    monkeypatch.chdir(tmp_path / "shop")
    matplotlib.use("agg")
    exec(blocks("python"), found := {})

    now = found["study"].status()
    best = now["best"]["profit"]
    assert now["validation"]["y"]["r2"] > 0.95
    assert best["confirmed_runs"] == 50
    assert abs(best["confirmed_mean"] - best["prediction"]) < 4 * (best["mse"] + best["confirmed_error"] ** 2) ** 0.5
    np.testing.assert_allclose(found["problem"].analysis["ST"], found["indices"]["total"], atol=0.03)
    assert (tmp_path / "shop/report.html").stat().st_size > 10_000

    mine = (tmp_path / "shop/study.toml").read_bytes()
    assert command("init")[0] == 2
    assert (tmp_path / "shop/study.toml").read_bytes() == mine
