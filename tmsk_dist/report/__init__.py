"""Pictures of a study, for notebooks, and the HTML page that is made of them."""

from tmsk_dist.report.distribution_plots import plot_distribution
from tmsk_dist.report.page import write_report
from tmsk_dist.report.study_plots import plot_budget, plot_coverage, plot_history, plot_noise, plot_validation
from tmsk_dist.report.surface_plots import plot_effect, plot_slice, plot_sobol

__all__ = [
    "plot_budget",
    "plot_coverage",
    "plot_distribution",
    "plot_effect",
    "plot_history",
    "plot_noise",
    "plot_slice",
    "plot_sobol",
    "plot_validation",
    "write_report",
]
