"""The `tmsk` command. Each verb parses, calls and prints, and imports only what it needs."""

import json
import logging
import os
import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from tmsk_dist import __version__
from tmsk_dist.errors import InputError, StoreBusyError, TmskError

if TYPE_CHECKING:
    from tmsk_dist.store.location import Location

FAILED, BAD_INPUT, UNFINISHED, BUSY, INTERRUPTED = 1, 2, 3, 4, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
StoreOrFile = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL, or its study file.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in budget.runs=5000."),
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write; - is standard output.")]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Make the failed runs again.")]
AcceptEdit = Annotated[
    bool, typer.Option("--accept-edit", help="An edit to the simulator's source has not changed its results.")
]


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Stochastic kriging for slow, noisy simulators with many inputs."""


@app.command()
def run(
    study_file: StudyFile,
    overrides: Overrides = None,
    workers: Annotated[int | None, typer.Option(help="Override cluster.workers.")] = None,
    address: Annotated[str | None, typer.Option(help="Use the Dask scheduler at this address.")] = None,
    scheduler_file: Annotated[Path | None, typer.Option(help="Use the Dask scheduler that wrote this file.")] = None,
    add_runs: Annotated[int, typer.Option(help="If the study is finished, raise its budget by this many runs.")] = 0,
    max_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after this long, as in 90, 45m, 8h or 1:30:00.")
    ] = None,
    retry_failed: RetryFailed = False,
    accept_edit: AcceptEdit = False,
) -> None:
    """Do whatever the study still needs: design, simulate, fit, predict."""
    from tmsk_dist.pipeline.interrupts import Stop, stoppable

    flags = {
        "workers": workers,
        "address": address,
        "scheduler_file": scheduler_file and str(scheduler_file.absolute()),
    }
    overrides = [
        *(overrides or ()),
        *(f"cluster.{k}={json.dumps(v, ensure_ascii=False)}" for k, v in flags.items() if v is not None),
    ]
    try:
        with stoppable(None if max_time is None else _seconds(max_time)):
            from tmsk_dist.pipeline.run import run as run_study
            from tmsk_dist.store.status import status as read_status

            study = run_study(
                study_file, overrides=overrides, add_runs=add_runs, retry_failed=retry_failed, accept_edit=accept_edit
            )
    except Stop as stop:
        _fail(f"Stopped by {stop}. Finished runs are saved; the same command carries on.", UNFINISHED)
    except KeyboardInterrupt:
        _fail("Stopped. Finished runs are saved; the same command carries on.", INTERRUPTED)
    now = read_status(study._root, verify=False)
    _print_status(now)
    if now["state"] == "unfinished":
        _fail("Some runs are still wanted; see `tmsk ask`.", UNFINISHED)


@app.command()
def status(
    store: StoreOrFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the runs that are done, failed and left, also while the study runs."""
    from tmsk_dist.store.status import status as read_status

    now = read_status(_store_path(store))
    if as_json:
        print(json.dumps(now))
    else:
        _print_status(now)
    if now["damaged"]:
        raise typer.Exit(FAILED)


@app.command()
def predict(
    store: StoreOrFile,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A CSV, .npy, .zarr or .nc file of points.")],
    output: Output = Path("-"),
    mse: Annotated[bool, typer.Option(help="Also give the mean squared error.")] = True,
    allow_outside: Annotated[
        bool,
        typer.Option("--allow-outside", help="Give a point beyond the bounds the values of the nearest within."),
    ] = False,
) -> None:
    """Predict at the points of a file, with the study's model."""
    from tmsk_dist.pipeline.point_files import predict_to_csv
    from tmsk_dist.store.study import Study

    predict_to_csv(Study(_store_path(store)).model, points, output, mse, allow_outside)


@app.command()
def ask(
    study_file: StudyFile,
    output: Output = Path("-"),
    overrides: Overrides = None,
    retry_failed: RetryFailed = False,
    accept_edit: AcceptEdit = False,
) -> None:
    """Write the runs that are wanted as CSV, to be made elsewhere."""
    from tmsk_dist.pipeline import exchange
    from tmsk_dist.pipeline.study_file import read_study_file

    count = exchange.ask(read_study_file(study_file, overrides or ()), output, retry_failed, accept_edit)
    advice = "Add the results as a column, then `tmsk tell`." if count else "`tmsk run` fits and predicts."
    print(f"{count:,} runs are wanted. {advice}", file=sys.stderr)


@app.command()
def tell(
    study_file: StudyFile,
    results: Annotated[Path, typer.Argument(metavar="RESULTS.csv", help="A row for each run.")],
    overrides: Overrides = None,
    accept_edit: AcceptEdit = False,
) -> None:
    """Add results that were made elsewhere."""
    from tmsk_dist.pipeline import exchange
    from tmsk_dist.pipeline.study_file import read_study_file

    told = exchange.tell(read_study_file(study_file, overrides or ()), results, accept_edit)
    notes = {
        "of them failed": told.failed,
        "of them beyond those asked for": told.unasked,
        "rows were told before": told.repeated,
        "rows have no result": told.blank,
    }
    print("; ".join([f"Added {told.added:,} runs", *(f"{n:,} {note}" for note, n in notes.items() if n)]) + ".")
    print(
        f"{told.left:,} of the runs asked for are left." if told.left else "Next: `tmsk ask` for more, or `tmsk run`."
    )


def _seconds(text: str) -> float:
    units = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
    seconds = 0.0
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text.strip()):
        seconds = sum(int(part) * size for part, size in zip(clock.groups(), (3600, 60, 1), strict=True))
    elif amount := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d|)", text.strip().lower()):
        seconds = float(amount[1]) * units[amount[2]]
    if not 0 < seconds < 1e9:
        raise InputError(f"--max-time must be a time above 0, as in 90 (seconds), 45m, 8h or 1:30:00; got {text!r}.")
    return seconds


def _store_path(name: str) -> "Location":
    from tmsk_dist.store.location import is_url, locate

    path = Path(name)
    if is_url(name) or path.is_dir() or not (path.is_file() or path.suffix == ".toml"):
        return locate(name)
    from tmsk_dist.pipeline.study_file import read_study_file

    return read_study_file(path).store


def _print_status(now: dict[str, Any]) -> None:
    print(f"Store: {now['store'].removeprefix(os.path.join(Path.cwd(), ''))} ({now['state']})")
    print(f"Runs: {now['done']:,} done, {now['failed']:,} failed, {now['left']:,} left")
    for failure in now["failures"][:3]:
        message = " ".join(failure["message"].split())
        print(f"  point {failure['point']}, replication {failure['replication']}: {failure['outcome']}: {message}")
    if now["failed"]:
        print("  The group runs lists every failure; `tmsk run --retry-failed` makes them again.")
    for key in now["damaged"]:
        print(f"Missing or damaged chunk: {key}; `tmsk run` makes again what it can.")
    for key, title in (("predictions", "Predictions"), ("outdated_predictions", "From an earlier model")):
        if now[key]:
            print(f"{title}: " + ", ".join(f"predictions/{name}" for name in now[key]))
    for output, found in now["validation"].items():
        if found["rmse"] is not None:
            r2 = "" if found["r2"] is None else f"; R² {found['r2']:.3f}"
            print(
                f"{output}, on {found['points']:,} held-out points: RMSE {found['rmse']:.4g} "
                f"(a constant: {found['constant_rmse']:.4g}){r2}; 95% intervals cover {found['coverage']:.0%}"
            )
        if found["warning"]:
            print(f"  Warning for {output}: {found['warning']}")


def _fail(message: str, code: int) -> NoReturn:
    logging.getLogger("tmsk_dist").error("%s", " ".join(message.split("\n")))
    sys.exit(code)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # names come from the user, and the terminal may not be able to show them
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    handler = logging.StreamHandler()
    handler.setFormatter(
        logging.Formatter("%(message)s" if sys.stderr.isatty() else "%(asctime)s %(message)s", "%F %T")
    )
    logging.getLogger("tmsk_dist").addHandler(handler)
    logging.getLogger("tmsk_dist").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="tmsk")
    except TmskError as error:
        _fail(
            f"Error: {error}",
            BUSY if isinstance(error, StoreBusyError) else BAD_INPUT if isinstance(error, InputError) else FAILED,
        )
    except MemoryError:
        _fail(
            "Error: this machine ran out of memory. Finished runs are saved; carry on with a larger one.",
            FAILED,
        )
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(f"Error: {error}. What was saved is safe; mend the cause, and run the same command again.", FAILED)
