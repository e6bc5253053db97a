"""Studies whose inputs are discrete, stepped, or have gaps."""

import numpy as np
import pytest
from scipy import stats

import tmsk_dist as tmsk

HISTOGRAM = stats.rv_histogram(([1, 0, 0, 3, 0, 2], np.arange(7.0)), density=False)
STUDY = """
store = "study.zarr"
simulator = { python = "sim.py:simulate" }
inputs = [
    { name = "count", distribution = { name = "poisson", mu = 4 } },
    { name = "size", distribution = { name = "rv_discrete", values = [[1, 2, 10], [0.7, 0.2, 0.1]] } },
]
budget = { runs = 40 }
"""


@pytest.mark.slow
def test_a_study_file_with_discrete_distributions_gives_their_indices_and_moments(tmp_path, client):
    (tmp_path / "sim.py").write_text("def simulate(count, size): return len(range(count + size))\n")  # needs ints
    (tmp_path / "study.toml").write_text(STUDY)
    tmsk.run(tmp_path / "study.toml", client, progress=False)
    model, variances = tmsk.open_model(tmp_path / "study.zarr"), np.array([4.0, 7.09])
    sizes = stats.rv_discrete(values=([1, 2, 10], [0.7, 0.2, 0.1]))
    assert model.space == tmsk.Space.of({"count": stats.poisson(4), "size": sizes})
    np.testing.assert_allclose(model.sobol(samples=4096)["first_order"], variances / variances.sum(), atol=0.01)
    output = model.propagate(samples=4096)
    assert (output["mean"].item(), output["std"].item() ** 2) == pytest.approx((6.1, variances.sum()), rel=0.01)
    np.testing.assert_allclose(model.slice("size")["prediction"], [5, 6, 14], atol=0.01)  # at the median count


@pytest.mark.slow
def test_neither_a_run_nor_the_best_point_falls_in_a_gap_or_between_steps(tmp_path, client):
    def simulate(a, b):
        return (a - 1.8) ** 2 + (b / 10 - 4.3) ** 2

    inputs = {"a": HISTOGRAM, "b": range(0, 101, 10)}
    study = tmsk.run(simulate, client, inputs=inputs, constraints=["b <= 70"], runs=40, store=tmp_path / "s.zarr")
    runs = study.runs()
    assert (HISTOGRAM.pdf(runs["a"]) > 0).all()
    assert set(runs["b"]) == set(range(0, 71, 10))
    a, b = study.model.best("min")["x"].values
    assert HISTOGRAM.pdf(a) > 0
    assert (a, b) == pytest.approx((1, 40), abs=0.05)


def test_the_best_point_is_on_the_better_side_of_a_gap_that_holds_the_best_row():
    a = np.linspace(0, 6, 31)
    y = np.exp(-3 * (a - 1.8)) + 3 * (a - 1.8)  # 8.6 at 1, the gap's nearer edge, and 3.6 at 3
    model = tmsk.fit(a[:, None], y, 0.0, space={"a": HISTOGRAM}, kernel="smooth")
    assert model.best("min")["x"].item() == pytest.approx(3.0)
