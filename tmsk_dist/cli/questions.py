"""The verbs that put a question to a fitted study."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tmsk_dist.cli.arguments import Output, StoreOrFile, named_values, store_location
from tmsk_dist.cli.printing import print_warnings
from tmsk_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from tmsk_dist.study import Study

Seed = Annotated[int, typer.Option(help="Seeds the sampling.")]


def predict(
    store: StoreOrFile,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A CSV, .npy, .zarr or .nc file of points.")],
    output: Output = Path("-"),
    mse: Annotated[bool, typer.Option(help="Also give the mean squared error.")] = True,
    interval: Annotated[float | None, typer.Option(metavar="LEVEL", help="Add an interval, such as 0.95.")] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Add the slope in each input.")] = False,
    samples: Annotated[int, typer.Option(help="Add this many joint draws from the posterior.")] = 0,
    covariance: Annotated[bool, typer.Option("--covariance", help="Add the covariance with each point.")] = False,
    noise: Annotated[bool, typer.Option("--noise", help="Add the variance of one run.")] = False,
    seed: Seed = 0,
    allow_outside: Annotated[
        bool,
        typer.Option("--allow-outside", help="Give a point beyond the bounds the values of the nearest within."),
    ] = False,
) -> None:
    """Predict at the points of a file, with the study's model."""
    from tmsk_dist.model.results import Request
    from tmsk_dist.pipeline.point_files import predict_to_csv

    wanted = Request(mse, allow_outside, interval, gradient, samples, covariance, seed, noise)
    predict_to_csv(_study(store).model, points, output, wanted)


def sobol(
    store: StoreOrFile,
    output: Output = Path("-"),
    pairs: Annotated[bool, typer.Option("--pairs", help="Give the strongest pairs instead.")] = False,
    effects: Annotated[bool, typer.Option("--effects", help="Give each input's main-effect curve instead.")] = False,
    samples: Annotated[int | None, typer.Option(help="Pairs of points to take, where it samples.")] = None,
    seed: Annotated[int | None, typer.Option(help="Seeds the sampling.")] = None,
) -> None:
    """Write each input's Sobol indices as CSV, the largest first. Without --samples and --seed, stored ones serve."""
    if pairs and effects:
        raise InputError("Give --pairs or --effects, not both.")
    from tmsk_dist.study import stored_sensitivity

    study = _study(store)
    found = stored_sensitivity(study) if samples is None and seed is None else None
    if found is not None:  # the model gives the warnings with its own answers
        print_warnings(study.status())
    else:
        found = (study.model.effects if effects else study.model.sobol)(samples=samples, seed=seed or 0)
    if effects:
        return _write(output, found[["x", "effect", "effect_error"]], ["input", "x", "effect", "effect_error"])
    names = ["second_order"] if pairs else ["first_order", "total"]
    columns = [*(["pair_first", "pair_second"] if pairs else ["input"]), *names, *(f"{n}_error" for n in names)]
    _write(output, found[columns], columns, largest_first=names[-1])
    for name in found["output"].values if "output" in found.dims else [None]:
        own = found if name is None else found.sel(output=name)
        figures = (f"{k} {own[k].item():.6g} ± {own[k + '_error'].item():.2g}" for k in ("mean", "variance"))
        typer.echo(f"{name or 'The surface'}: {', '.join(figures)}", err=True)
    return None


def slice(
    store: StoreOrFile,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT [INPUT]", help="The inputs to vary.")],
    at: Annotated[list[str] | None, typer.Option(metavar="INPUT=VALUE", help="Hold an input off its centre.")] = None,
    size: Annotated[int, typer.Option(help="Values along each input.")] = 41,
    output: Output = Path("-"),
) -> None:
    """Write the prediction and its MSE over one or two inputs, as CSV."""
    found = _study(store).model.slice(*inputs, at=named_values(at, "--at"), size=size)
    _write(output, found, [str(name) for name in (*found["prediction"].dims[: len(inputs)], *found.data_vars)])


def best(
    store: StoreOrFile,
    goal: Annotated[str, typer.Argument(metavar="min|max")],
    of: Annotated[str | None, typer.Option(metavar="OUTPUT", help="Which output, where there are several.")] = None,
    fixed: Annotated[list[str] | None, typer.Option(metavar="INPUT=VALUE", help="Hold an input.")] = None,
    among: Annotated[str, typer.Option(metavar="box|design", help="Anywhere, or at a simulated point.")] = "box",
    output: Output = Path("-"),
    seed: Seed = 0,
) -> None:
    """Write the surface's best point as CSV, with its prediction and MSE."""
    from tmsk_dist.model.results import Request
    from tmsk_dist.pipeline.point_files import InMemory, write_results

    model = _study(store).model
    x = model.best(goal, output=of, fixed=named_values(fixed, "--fixed"), among=among, seed=seed)["x"].values
    write_results(model, InMemory(x[None]), output, Request())


def report(
    store: StoreOrFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
) -> None:
    """Write one HTML page on whether the surface can be trusted, and what it shows."""
    from tmsk_dist.report import write_report

    write_report(_study(store), output)
    print(f"Wrote {output}.")


VERBS = (predict, sobol, slice, best, report)


def _study(name: str) -> "Study":
    from tmsk_dist.study import Study

    return Study(store_location(name))


def _write(path: Path, found: "xr.Dataset", columns: list[str], largest_first: str | None = None) -> None:
    """A row for each entry, with its output where there are several."""
    from tmsk_dist.tables import write_table

    table = found.to_dataframe().reset_index()
    if largest_first:
        table = table.sort_values(largest_first, ascending=False, kind="stable")
        table = table[table[columns[0]] != ""]  # an output with fewer pairs than another
    if "output" in found.dims:
        place = {name: k for k, name in enumerate(found["output"].values)}
        table = table.sort_values("output", kind="stable", key=lambda names: names.map(place))
        columns = ["output", *columns]
    rows: Iterable[Any] = table[columns].itertuples(index=False)
    write_table(path, columns, rows)
