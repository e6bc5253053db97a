import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tmsk_dist.simulators.command import Command

WORKFLOWS = Path(__file__).resolve().parents[2] / "workflows"


@pytest.fixture
def inventory():
    if not shutil.which("perl"):
        pytest.skip("perl is not installed")
    folder = WORKFLOWS / "external"
    study = tomllib.loads((folder / "study.toml").read_text())
    names = [entry["name"] for entry in study["inputs"]]
    integer = [entry.get("integer", False) for entry in study["inputs"]]
    simulator = Command(study["simulator"]["command"], names, integer, str(folder), study["simulator"]["options"])
    return lambda x, seed: simulator(np.array(x, dtype=float), np.random.default_rng(seed))


@pytest.fixture
def network():
    pytest.importorskip("simopt", reason="simoptlib is not installed")
    folder = WORKFLOWS / "simopt"
    file, name = tomllib.loads((folder / "study.toml").read_text())["simulator"]["python"].split(":")
    return runpy.run_path(str(folder / file))[name]()


def test_the_inventory_follows_its_seed(inventory):
    x = [40, 84, 8, 4]
    assert inventory(x, 0) == inventory(x, 0) != inventory(x, 1)


def test_ample_stock_costs_what_the_lot_size_formula_says(inventory):
    result = inventory([80, 40, 4, 1], 0)
    mean_stock = 80 + 40 / 2 - 4 * 2
    assert result["fill_rate"] == 1
    assert result["daily_cost"] == pytest.approx(40 * 4 / 40 + 0.2 * mean_stock, rel=0.05)


def test_scarce_stock_loses_sales(inventory):
    assert inventory([0, 20, 16, 7], 0)["fill_rate"] < 0.25


def test_the_network_follows_its_generator_alone(network):
    first, other, again = (network(np.ones(13), np.random.default_rng(seed)) for seed in (0, 1, 0))
    assert first == again != other


def test_one_slow_task_sets_the_networks_mean(network):
    rng, x = np.random.default_rng(0), np.array([5.0] + [1e-6] * 12)
    assert np.mean([network(x, rng) for _ in range(2000)]) == pytest.approx(5, rel=0.08)


@pytest.mark.slow
def test_the_water_networks_surface_follows_its_simulator(tmp_path, client, monkeypatch):
    pytest.importorskip("wntr", reason="wntr is not installed")
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(WORKFLOWS / "water_network.py"))
    study = example["main"](client, runs=60)
    point = {"demand": 1.05, "roughness": 0.95, "river": 67.5, "start": 4.0}
    level, found = example["simulate"](**point), study.model.predict(point)["prediction"][0]
    np.testing.assert_array_equal(found["hour"], np.arange(25))
    np.testing.assert_allclose(found, level, atol=0.3)
    assert (tmp_path / "water.html").stat().st_size > 10_000
