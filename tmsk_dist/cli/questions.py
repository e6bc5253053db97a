"""The verbs that put a question to a fitted study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tmsk_dist.cli.arguments import Output, StoreOrFile, named_values, store_location
from tmsk_dist.cli.output_paths import check_output
from tmsk_dist.cli.printing import print_warnings
from tmsk_dist.errors import InputError
from tmsk_dist.tables import read_table, write_table

if TYPE_CHECKING:
    import xarray as xr

    from tmsk_dist.stored_study import Study

Seed = Annotated[int, typer.Option(help="Seeds the sampling.")]


def predict(
    store: StoreOrFile,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A CSV, .npy, .zarr or .nc file of points.")],
    output: Output = Path("-"),
    mse: Annotated[bool, typer.Option(help="Also give the mean squared error: the emulator's own uncertainty.")] = True,
    interval: Annotated[float | None, typer.Option(metavar="LEVEL", help="Add an interval, such as 0.95.")] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Add the slope in each input.")] = False,
    samples: Annotated[
        int, typer.Option(help="Add this many joint draws of the emulator, which show its uncertainty.")
    ] = 0,
    covariance: Annotated[bool, typer.Option("--covariance", help="Add the covariance with each point.")] = False,
    noise: Annotated[bool, typer.Option("--noise", help="Add the variance of one run.")] = False,
    seed: Seed = 0,
    allow_outside: Annotated[
        bool, typer.Option("--allow-outside", help="Answer at points beyond the bounds too.")
    ] = False,
) -> None:
    """Predict at the points of a file, with the emulator."""
    if not points.exists():  # said before the numerical libraries load, which takes seconds
        read_table(points, ())
    check_output(output, store, points)
    study = _study(store)
    from tmsk_dist.model.results import Request
    from tmsk_dist.store.hierarchy import Hierarchy
    from tmsk_dist.study.prediction_csv import predict_to_csv

    wanted = Request(mse, allow_outside, interval, gradient, samples, covariance, seed, noise)
    constants = Hierarchy.open(study._root).attrs.get("data", {}).get("constants", {})
    predict_to_csv(study.model, points, output, wanted, constants)


def sobol(
    store: StoreOrFile,
    output: Output = Path("-"),
    pairs: Annotated[
        bool, typer.Option("--pairs", help="Give the strongest interactions of two inputs instead.")
    ] = False,
    effects: Annotated[bool, typer.Option("--effects", help="Give each input's main-effect curve instead.")] = False,
    samples: Annotated[
        int | None, typer.Option(help="The sample size, where the indices cannot be computed exactly.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seeds the sampling.")] = None,
) -> None:
    """Write which inputs matter, as Sobol indices in CSV. Stored ones are used, unless --samples or --seed is given."""
    if pairs and effects:
        raise InputError("Give --pairs or --effects, not both.")
    from tmsk_dist.stored_study import stored_sensitivity

    check_output(output, store)
    study = _study(store)
    answer = stored_sensitivity(study) if samples is None and seed is None else None
    if answer is not None:  # the model gives the warnings with its own answers
        print_warnings(study.status())
        if "note" in answer.attrs:
            typer.echo(answer.attrs["note"], err=True)
    else:
        answer = (study.model.effects if effects else study.model.sobol)(samples=samples, seed=seed or 0)
    if effects:
        columns = ["x", *["label"] * ("label" in answer.variables), "effect", "effect_error"]
        return _write(output, study, answer, columns, ["input"])
    if pairs and not answer.sizes.get("pair") and ("second_order" not in answer or "note" in answer.attrs):
        raise InputError("Pairs are given for numbers with independent inputs only; leave out --pairs.")
    names = ["second_order"] if pairs else ["first_order", "total", *["shapley"] * ("note" in answer.attrs)]
    columns = [*["pair_first", "pair_second"] * pairs, *names, *(f"{n}_error" for n in names)]
    _write(output, study, answer, columns, [] if pairs else ["input"], largest_first=names[-1])
    for name, single in _by_output(study, answer).items():
        if not single["mean"].ndim:
            figures = (f"{k} {single[k].item():.6g} ± {single[k + '_error'].item():.2g}" for k in ("mean", "variance"))
            typer.echo(f"{name if 'output' in answer.dims else 'The emulator'}: {', '.join(figures)}", err=True)
    return None


def _write_propagation(output: Path, study: "Study", answer: "xr.Dataset") -> None:
    import xarray as xr

    figures: list[tuple[str, dict[str, int]]] = [("mean", {}), ("std", {})]
    figures += [("quantile", {"probability": k}) for k in range(answer.sizes["probability"])]
    figures += [("exceedance", {"threshold": k}) for k in range(answer.sizes.get("threshold", 0))]
    labels = {
        "figure": ("row", [name for name, _ in figures]),
        "at": ("row", [next((answer[dim].values[k] for dim, k in at.items()), float("nan")) for _, at in figures]),
    }
    rows = {
        prefix + column: xr.concat([answer[prefix + name + end].isel(at, drop=True) for name, at in figures], "row")
        for prefix in (str(name).removesuffix("std_error") for name in answer if str(name).endswith("std_error"))
        for column, end in (("value", ""), ("error", "_error"))
    }
    _write(output, study, xr.Dataset(rows, labels), ["value", "error"], ["figure", "at"])
    typer.echo(f"The simulator's noise is {answer.attrs['noise']}.", err=True)


def slice(
    store: StoreOrFile,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT [INPUT]", help="The inputs to vary.")],
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="INPUT=VALUE", help="Hold another input at this value, in place of its centre."),
    ] = None,
    size: Annotated[int, typer.Option(help="How many values to take along each input.")] = 41,
    output: Output = Path("-"),
) -> None:
    """Predict along one or two inputs. The prediction and its mean squared error are written as CSV."""
    check_output(output, store)
    study = _study(store)
    answer = study.model.slice(*inputs, at=named_values(at, "--at", study.model.space), size=size)
    dims = [str(dim) for dim in next(iter(answer.values())).dims[: len(inputs)]]
    columns = ["prediction", "mse", *(name for name in ("success", "allowed") if name in answer)]
    _write(output, study, answer, columns, dims)


def _write_best(output: Path, study: "Study", answer: "xr.Dataset") -> None:
    from tmsk_dist.model.results import Request
    from tmsk_dist.study.decision_csv import write_decisions
    from tmsk_dist.study.point_files import InMemory
    from tmsk_dist.study.prediction_csv import write_results

    if "limit" in answer.dims or answer["x"].isnull().any():
        write_decisions(study.model.space, answer, output)
    else:
        write_results(study.model, InMemory(answer["x"].values[None]), output, Request())


def front(store: StoreOrFile, output: Output = Path("-")) -> None:
    """Write the Pareto front of a search with several goals. The CSV has each output's prediction and MSE."""
    from tmsk_dist.store.hierarchy import Hierarchy
    from tmsk_dist.store.inputs import load_space
    from tmsk_dist.study.decision_csv import write_decisions

    check_output(output, store)
    if (found := (study := _study(store)).status().get("front")) is None:
        raise InputError(
            f'{store} has no front. Give [optimize] several goals, as in goal = {{ cost = "min", service = "max" }}, '
            "and finish the study with `tmsk run`."
        )
    write_decisions(load_space(Hierarchy.open(study._root)), study.data["best/front"].to_dataset(), output)
    if found["doubt"]:
        typer.echo(found["doubt"], err=True)


def export(
    store: StoreOrFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .csv, .parquet or .onnx file; - is standard output.")
    ] = Path("-"),
) -> None:
    """Write the runs as a table, or the emulator as ONNX. The table has failed runs too; ONNX has the mean."""
    from tmsk_dist.specification.run_table import export_runs
    from tmsk_dist.store.hierarchy import Hierarchy

    check_output(output, store)
    if output.suffix.lower() == ".onnx":
        _study(store).model.export(output)
        return typer.echo(f"Wrote the emulator to {output}.", err=True)
    typer.echo(f"Wrote {export_runs(Hierarchy.open(store_location(store)), output):,} runs.", err=True)


def report(
    store: StoreOrFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
) -> None:
    """Write an HTML report. It says whether the emulator can be trusted, and what it shows."""
    check_output(output, store)
    study = _study(store)
    from tmsk_dist.report import write_report

    write_report(study, output)
    print(f"Wrote {output}.")


VERBS = (predict, sobol, slice, front, report, export)
LAYOUTS = {"propagate": _write_propagation, "best": _write_best}  # of the answers whose CSV is not simply their rows


def _study(name: str) -> "Study":
    from tmsk_dist.stored_study import Study

    return Study(store_location(name))


def _by_output(study: "Study", answer: "xr.Dataset") -> dict[str, "xr.Dataset"]:
    from tmsk_dist.model.readout import of_output
    from tmsk_dist.store.hierarchy import Hierarchy

    return {name: of_output(answer, name) for name in Hierarchy.open(study._root).attrs["outputs"]}


def _write(
    path: Path, study: "Study", answer: "xr.Dataset", columns: list[str], labels: list[str], largest_first: str = ""
) -> None:
    """A row for each entry, with its output where there are several, and its place along a curve."""
    import pandas as pd

    tables, along = {}, list[str]()
    for name, single in _by_output(study, answer).items():
        if set(columns) <= set(single.variables):
            dims = [dim for dim in single[columns[-1]].dims if dim in single.indexes]
            along += [str(dim) for dim in dims if dim not in (*labels, *along)]
            whole = {f"whole_{key}": key for key in columns if f"whole_{key}" in single}  # first, with no place
            parts = [single[list(whole)].rename(whole)] * bool(whole) + [single[columns]]
            tables[name] = pd.concat([_rows(part, columns[0], largest_first) for part in parts]).assign(**{" of": name})
    header = [" of"] * ("output" in answer.dims or len(_by_output(study, answer)) > 1) + [*labels, *along, *columns]
    table = pd.concat(tables.values())[header]
    table[along] = table[along].astype(object).where(table[along].notna(), "")  # a missing date would read NaT
    write_table(path, ["output" if name == " of" else name for name in header], table.itertuples(index=False))


def _rows(answer: "xr.Dataset", first: str, largest_first: str) -> Any:
    table = answer.to_dataframe().reset_index()
    if not largest_first:
        return table
    table = table[table[first] != ""]  # an output with fewer pairs than another
    return table.sort_values(largest_first, ascending=False, kind="stable") if len(answer.dims) == 1 else table
