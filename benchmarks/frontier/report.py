"""Print the table of docs/speed.md, and draw its plot of error against time."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.frontier.methods import MODULES
from benchmarks.frontier.run import PROBLEM, RESULTS, SIZES

OURS = "tmsk-dist"


def front(trials: pd.DataFrame, package: str, size: int) -> pd.DataFrame:
    """A package's trials on up to so many rows that no quicker one has beaten."""
    own = trials[(trials["package"] == package) & (trials["rows"] <= size)].dropna().sort_values("seconds")
    return own[own["error"] == own["error"].cummin()]


def table(trials: pd.DataFrame) -> str:
    lines = [
        "| Rows | Package | Its least error | Its time | Our time to that error | Ours over theirs |",
        "|--:|---|--:|--:|--:|--:|",
    ]
    for size in SIZES:
        ours = front(trials, OURS, size)
        for package in MODULES:
            if (own := front(trials, package, size)).empty:
                continue
            best = own.iloc[-1]
            time = ours["seconds"][ours["error"] <= best["error"]].min()
            against = (
                " | "
                if package == OURS
                else f"{time:.3g} s | {time / best['seconds']:.2g}".replace("nan s | nan", "not reached | ")
            )
            lines.append(f"| {size:,} | {package} | {best['error']:.3f} | {best['seconds']:.3g} s | {against} |")
    return "\n".join(lines)


def plot(trials: pd.DataFrame) -> Figure:
    figure = Figure((10, 3.4), layout="constrained")
    for axes, size in zip(figure.subplots(1, len(SIZES), sharex=True, sharey=True), SIZES, strict=True):
        for package, marker in zip(MODULES, "os^vD", strict=True):
            own = front(trials, package, size)
            width = 2.5 if package == OURS else 1.2
            axes.loglog(own["seconds"], own["error"], marker=marker, linewidth=width, markersize=4, label=package)
        axes.set(title=f"Up to {size:,} rows", xlabel="Processor seconds, to fit and predict")
        axes.set_yticks([0.05, 0.1, 0.2, 0.5], ["0.05", "0.1", "0.2", "0.5"])
        axes.tick_params(axis="y", which="minor", labelleft=False)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("RMSE over the surface's deviation")
    figure.axes[0].legend(loc="lower left", frameon=False)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--plot", type=Path, help="a file for it, such as docs/speed.png")
    options = parser.parse_args(arguments)
    trials = pd.read_csv(options.results).assign(error=lambda own: own["rmse"] / PROBLEM.deviation())
    print(table(trials))
    if options.plot:
        plot(trials).savefig(options.plot, dpi=110)


if __name__ == "__main__":
    main()
