"""No plot marks or shades a value that cannot occur."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from tmsk_dist import Space, report
from tmsk_dist.report import study_plots, verdicts
from tmsk_dist.report.distribution_plots import draw_distribution
from tmsk_dist.report.drawing import picture
from tmsk_dist.report.field_plots import plot_map
from tmsk_dist.report.posterior_plots import plot_marginal, plot_pair
from tmsk_dist.report.search_plots import plot_search
from tmsk_dist.report.stored_results import UNBOUNDED, Checks, Noise

SERVERS = np.array([1.0, 2.0, 3.0, 4.0])


@pytest.fixture
def ax():
    return Figure().subplots()


def ticks(axis):
    low, high = sorted(axis.get_view_interval())
    return [tick for tick in axis.get_majorticklocs() if low <= tick <= high]


def shaded(ax):
    """The least and the greatest (x, y) of all bands and bars."""
    corners = np.vstack([path.vertices for one in ax.collections for path in one.get_paths()])
    return np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)


def slice_over(**axes):
    shape = tuple(map(len, axes.values()))
    values = np.linspace(0, 1, np.prod(shape)).reshape(shape)
    return xr.Dataset({"prediction": (tuple(axes), values), "mse": (tuple(axes), values)}, axes)


def effects_over(x):
    curves = {"effect": (("input", "step"), [x]), "effect_error": (("input", "step"), [0 * x])}
    return xr.Dataset(curves, {"input": ["servers"], "x": (("input", "step"), [x])})


SPACE, DRAWS = Space.of({"few": range(1, 5), "many": range(1, 40)}), np.c_[SERVERS, SERVERS]
OVER_SERVERS = {
    "effect": lambda ax: report.plot_effect(effects_over(SERVERS.repeat(3)), "servers", ax=ax),
    "slice": lambda ax: report.plot_slice(slice_over(servers=SERVERS), ax=ax),
    "slice over two": lambda ax: report.plot_slice(slice_over(servers=SERVERS, a=[0.1, 0.2]), ax=ax),
    "map": lambda ax: plot_map(slice_over(y=[0.1, 0.2], x=SERVERS)["mse"], "", ax),
    "marginal": lambda ax: plot_marginal(SPACE, 1, SERVERS, np.arange(1.0, 40), ax),
    "pair": lambda ax: plot_pair(SPACE, DRAWS, 0, 1, 1.0, ax),
    "history": lambda ax: study_plots.draw_history(np.array([[1, 2], [1, 1], [2, 2]]), ax),
    "validation": lambda ax: study_plots.draw_validation(Checks(SERVERS, SERVERS, SERVERS, True), UNBOUNDED, ax),
}


@pytest.mark.parametrize("plot", OVER_SERVERS)
def test_whole_values_get_whole_ticks(plot, ax):
    OVER_SERVERS[plot](ax)
    assert len(ticks(ax.xaxis)) > 1
    assert all(tick % 1 == 0 for tick in ticks(ax.xaxis))


def test_categories_are_named_and_not_joined_by_a_line(ax):
    report.plot_slice(slice_over(policy=np.array(["fifo", "random"], object)), ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["fifo", "random"]
    assert ax.lines[0].get_linestyle() == "None"


def test_a_colour_scale_ends_where_the_values_do(ax):
    report.plot_slice(slice_over(a=[0.1, 0.2], b=[0.1, 0.2]), ax=ax)
    assert ax.figure.axes[1].get_ylim() == (0, 1)


def test_intervals_of_a_probability_stay_within_0_and_1(ax):
    chances = np.linspace(0, 1, 30)
    checks = Checks(chances.round(), chances, np.ones(30), True)
    study_plots.draw_validation(checks, UNBOUNDED, ax)
    study_plots.draw_frequencies(checks, ax)
    study_plots.draw_coverage(checks, ax)
    quantiles = {"quantile": ("probability", chances), "quantile_error": ("probability", 1 + chances), "mean": 0.5}
    draw_distribution(xr.Dataset(quantiles, {"probability": chances}), "late", (0.0, 1.0), ax)
    low, high = shaded(ax)
    assert (low.min(), high.max()) == (0, 1)


def test_a_searchs_bands_keep_the_outputs_bounds(ax):
    steps = [pd.Series({"runs": runs, "estimate": 0.1, "error": 1.0}) for runs in (1, 2)]
    plot_search(steps, {"of": "y", "confirmed_mean": 0.1, "confirmed_error": 1.0, "confirmed_runs": 2}, (0, 1), ax)
    assert [end[1] for end in shaded(ax)] == [0, 1]


def test_shares_of_the_variance_stay_within_0_and_1(ax):
    figures = {"total": [1.02, 0.01], "first_order": [1.01, -0.01], "total_error": [0.1, 0.1]}
    report.plot_sobol(xr.Dataset({key: ("input", one) for key, one in figures.items()}, {"input": ["a", "b"]}), ax=ax)
    assert [end[0] for end in shaded(ax)] == list(ax.get_xlim()) == [0, 1]


@pytest.mark.parametrize("step", ["h", "D", "W", "MS", "YS"])
@pytest.mark.parametrize("count", [3, 90])
def test_dates_are_few_and_short(step, count, ax):
    report.plot_slice(slice_over(date=pd.date_range("2030-01-01", periods=count, freq=step)), ax=ax)
    texts = ax.xaxis.get_major_formatter().format_ticks(ticks(ax.xaxis))
    assert 2 <= len(texts) <= 9
    assert max(map(len, texts)) <= 6


def test_durations_are_counted_in_a_unit(ax):
    report.plot_slice(slice_over(age=pd.to_timedelta([0, 6, 12], "h")), ax=ax)
    assert (ax.get_xlabel(), list(ax.lines[0].get_xdata())) == ("age (hours)", [0, 6, 12])


def test_a_plot_with_nothing_to_show_makes_no_picture():
    for draw in (
        lambda ax: study_plots.draw_noise(Noise(SERVERS, np.nan * SERVERS, 1e-6 * SERVERS), ax),
        lambda ax: study_plots.draw_history(np.empty((3, 0)), ax),
        lambda ax: study_plots.draw_budget({}, ax),
        lambda ax: plot_map(np.nan * slice_over(y=SERVERS, x=SERVERS)["mse"], "", ax),
    ):
        assert picture(draw, "", (1, 1)) == ""


@pytest.mark.parametrize(
    ("r2", "warning", "word"),
    [
        (0.99, "", "Good"),
        (0.99, "?", "Use with care"),
        (0.7, "", "Rough"),
        (0.2, "", "Poor"),
        (None, "?", "Not checked"),
    ],
)
def test_a_verdict_follows_the_figures_and_any_warning(r2, warning, word):
    assert verdicts.verdict_of({"rmse": r2 and 1.0, "r2": r2, "warning": warning}, False).word == word
