import pickle

import numpy as np
import pandas as pd
import pytest
from SALib.sample import sobol as salib
from scipy import special, stats

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points
from tmsk_dist.inputs.joint import follow
from tmsk_dist.inputs.space import space_from
from tmsk_dist.tables.bounds import read_bounds
from tmsk_dist.tables.correlations import read_correlation

LEVELS = np.array([1e-5, 0.01, 0.2, 0.5, 0.77, 0.999, 1 - 1e-5])
DISTRIBUTIONS = {
    "norm": stats.norm(-3, 1e-3),
    "lognorm": stats.lognorm(1.5, scale=100),
    "shifted": stats.lognorm(0.3, 5, 2),
    "expon": stats.expon(scale=3),
    "gumbel": stats.gumbel_r(10, 2),
    "cauchy": stats.cauchy(),
    "beta": stats.beta(2, 3),
    "narrow": stats.beta(2, 900),
    "triang": stats.triang(0.3, loc=1, scale=4),
    "uniform": stats.uniform(2, 3),
    "loguniform": stats.loguniform(0.01, 10),
    "new": stats.Normal(mu=2, sigma=3),
    "histogram": stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3]), density=False),
}


def quantiles(space, levels=LEVELS):
    return space.from_unit(follow(space, np.tile(levels[:, None], len(space)), np.random.default_rng(0)))


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_draws_have_the_distributions_quantiles_and_map_back(name):
    given = DISTRIBUTIONS[name]
    space = pickle.loads(pickle.dumps(tmsk.Space.of({"a": given, "b": (0, 1)})))
    x = quantiles(space)
    np.testing.assert_allclose(special.ndtri(given.cdf(x[:, 0])), special.ndtri(LEVELS), atol=2e-3)
    np.testing.assert_allclose(space.from_unit(space.checked_unit(x)), x, rtol=1e-9)
    assert given.cdf(space.lower[0]) < 1.001e-6 > 1 - given.cdf(space.upper[0])
    step = 1e-6 * np.array([np.ptp(x[1:-2, 0]), 1])
    slope = (space.to_unit(x[1:-1] + step) - space.to_unit(x[1:-1] - step)) / (2 * step)
    np.testing.assert_allclose(space.slopes(x[1:-1]), slope, rtol=1e-3)


def test_a_draw_just_past_the_cut_is_taken_and_a_wild_one_refused():
    space = tmsk.Space.of({"a": stats.norm()})
    assert "norm() in [-4.75342, 4.75342]" in repr(space)
    assert space.checked_unit(np.array([[5.5]])).item() == 1
    with pytest.raises(tmsk.InputError, match=r"9\.0 is outside the bounds"):
        space.checked_unit(np.array([[9.0]]))


def test_salibs_problem_means_what_it_means_to_salib():
    bounds = [[1, 2], [0.1, 10], [3, 0.5], [1, 0.4], [1, 5, 0.25], [0, 4, 1, 2], [2, 3, 1]]
    kinds = ["unif", "logunif", "norm", "lognorm", "triang", "truncnorm", "weibull"]
    problem = {"num_vars": 7, "names": list("abcdefg"), "bounds": bounds, "dists": kinds}
    theirs = np.quantile(salib.sample(dict(problem), 1024, calc_second_order=False, seed=0), LEVELS[2:5], axis=0)
    np.testing.assert_allclose(quantiles(tmsk.Space.of(problem), LEVELS[2:5]), theirs, rtol=0.01)


def test_a_file_gives_the_same_space_as_python(tmp_path):
    (tmp_path / "in.csv").write_text(
        'name,lower,upper,distribution,choices\na,0,1,,\nb,,,"lognorm(s=0.3, scale=100)",\n'
        "c,,,,fifo|last in\nd,,,,4|1|2\n"
    )
    (tmp_path / "salib.txt").write_text("a 0 1 NA unif\nb 3 0.5 NA norm\n")
    (tmp_path / "r.csv").write_text(",b,a\na,0.5,1\nb,1,\n")
    inputs = {"a": (0, 1), "b": stats.lognorm(0.3, scale=100), "c": ["fifo", "last in"], "d": [1, 2, 4]}
    space = tmsk.Space.of(
        space_from(read_bounds(tmp_path / "in.csv")), correlation=read_correlation(tmp_path / "r.csv", list(inputs))
    )
    assert space == tmsk.Space.of(inputs, correlation={("a", "b"): 0.5}) != tmsk.Space.of(inputs)
    assert space_from(read_bounds(tmp_path / "salib.txt")) == tmsk.Space.of({"a": (0, 1), "b": stats.norm(3, 0.5)})


@pytest.mark.parametrize(
    "given",
    [
        {("c", "a"): -0.7},
        [["a", "c", -0.7]],
        [[1, 0, -0.7], [0, 1, 0], [-0.7, 0, 1]],
        pd.DataFrame([[-0.7, 1], [1, -0.7]], ["a", "c"], ["c", "a"]),
    ],
)
def test_normal_scores_have_the_correlation(given):
    space = tmsk.Space.of({"a": stats.expon(), "b": (0, 1), "c": (2, 3)}, correlation=given)
    a, b, c = random_points(space, [0], 0, 20_000).T
    found = np.corrcoef(special.ndtri([stats.expon.cdf(a), b, c - 2]))
    np.testing.assert_allclose(found, [[1, 0, -0.7], [0, 1, 0], [-0.7, 0, 1]], atol=0.02)


def test_choices_reach_the_simulator_as_they_were_given():
    space = tmsk.Space.of({"p": ["b", "a", None], "n": range(10, 0, -4), "f": [True, False], "k": range(3), "c": 2.5})
    rows = [space.as_given().columns(x) for x in random_points(space, [0], 0, 100)]
    found = [{(type(own), own) for own in column} for column in zip(*rows, strict=True)]
    wanted = [["b", "a", None], [2, 6, 10], [True, False], [0, 1, 2], [2.5]]
    assert found == [{(type(own), own) for own in column} for column in wanted]
    assert space.rows([["a", 6, True, 1, 2.5]]).tolist() == [[1, 6, 1, 1, 2.5]]


@pytest.mark.parametrize(
    ("inputs", "correlation", "words"),
    [
        ({"a": stats.norm(0, -1)}, None, "scale must be above 0"),
        ({"a": stats.gamma}, None, "one number each for a, loc, scale"),
        ({"a": stats.norm([0, 1])}, None, "one number each"),
        ({"a": (1, 2, 3)}, None, r"give \(lower, upper\)"),
        ({"a": "fifo"}, None, "list of choices"),
        ({"a": []}, None, "1 to 1,000 choices"),
        ({"a": ["x", "x"]}, None, "must differ"),
        ({"a": [print, len]}, None, "look them up in the simulator"),
        ([(0, 1)], None, "dict by name"),
        ({"a": (0, 1), "b": (0, 1)}, {("a", "bb"): 0.5}, "did you mean 'b'"),
        ({"a": (0, 1), "b": (0, 1)}, [[1, 0.5], [0.4, 1]], "same both ways"),
        ({"a": (0, 1), "b": (0, 1)}, [[4, 0.5], [0.5, 1]], "between -1 and 1"),
        ({"a": (0, 1), "b": ["x", "y"]}, {("a", "b"): 0.5}, "no order"),
        (dict.fromkeys("abc", (0, 1)), {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9}, "positive definite"),
    ],
)
def test_refusals(inputs, correlation, words):
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.Space.of(inputs, correlation=correlation)
