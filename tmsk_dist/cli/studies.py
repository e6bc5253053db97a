"""The verbs that make a study and carry it on."""

import json
import sys
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from tmsk_dist.cli.arguments import (
    AcceptEdit,
    Output,
    Overrides,
    RetryFailed,
    StoreOrFile,
    StudyFile,
    seconds_in,
    store_location,
)
from tmsk_dist.cli.output_paths import check_output
from tmsk_dist.cli.printing import FAILED, INTERRUPTED, UNFINISHED, fail, leaving_to_status, print_status
from tmsk_dist.errors import InputError
from tmsk_dist.interrupts import Stop, ended_soon_after_ctrl_c, stoppable
from tmsk_dist.terms import spelling, spelt

STOPPED = "Stopped. Finished runs are saved; the same command carries on."
FIT_FLAGS = {"data.outputs": "--outputs", "inputs.names": "--inputs", "data.replace": "--replace"}
STARTER = ("study.toml", "simulator.py")


def init(folder: Annotated[Path, typer.Argument(help="The folder to write them in.")] = Path()) -> None:
    """Write an example study file and simulator. They are commented, and run as they are."""
    for name in STARTER:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise InputError(f"{folder / name} exists, and is not overwritten; give `tmsk init` a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in STARTER:
        (folder / name).write_bytes(resources.files(__package__).joinpath(f"starter/{name}.txt").read_bytes())
    print(f"Wrote {' and '.join(str(folder / name) for name in STARTER)}. Next: tmsk run {folder / STARTER[0]}")


def run(
    study_file: StudyFile,
    overrides: Overrides = None,
    workers: Annotated[
        int | None, typer.Option(help="How many workers to start; by default cluster.workers, or one for each CPU.")
    ] = None,
    address: Annotated[str | None, typer.Option(help="Use the Dask scheduler at this address.")] = None,
    scheduler_file: Annotated[Path | None, typer.Option(help="Use the Dask scheduler that wrote this file.")] = None,
    add_runs: Annotated[int, typer.Option(help="If the study is finished, raise its budget by this many runs.")] = 0,
    confirm: Annotated[int, typer.Option(help="Make this many fresh runs at each best point, beyond the budget.")] = 0,
    max_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after this long, as in 90, 45m, 8h or 1:30:00.")
    ] = None,
    retry_failed: RetryFailed = False,
    accept_edit: AcceptEdit = False,
) -> None:
    """Run a study, or resume it. It chooses points, simulates them, fits the emulator and predicts."""
    file = scheduler_file and str(scheduler_file.absolute())
    flags = {"workers": workers, "address": address, "scheduler_file": file}
    cluster = [f"cluster.{k}={json.dumps(v, ensure_ascii=False)}" for k, v in flags.items() if v is not None]
    try:
        with (
            stoppable(None if max_time is None else seconds_in(max_time)),
            ended_soon_after_ctrl_c(STOPPED, INTERRUPTED),
            spelling({f"cluster.{key}": spelt(key) for key, value in flags.items() if value is not None}),
            leaving_to_status(),
        ):
            from tmsk_dist.specification.raised_budget import with_raised_budget
            from tmsk_dist.specification.study_file import read_study_file
            from tmsk_dist.store.status import status as read_status
            from tmsk_dist.study.run import carry_on

            spec = with_raised_budget(read_study_file(study_file, [*(overrides or ()), *cluster]), add_runs)
            study = carry_on(spec, None, retry_failed, accept_edit, confirm)
    except Stop as stop:
        fail(f"Stopped by {stop}. Finished runs are saved; the same command carries on.", UNFINISHED)
    except KeyboardInterrupt:
        fail(STOPPED, INTERRUPTED)
    now = read_status(study._root, verify=False)
    print_status(now)
    if now["state"] == "unfinished":
        fail("The study is unfinished, as some runs are still wanted; list them with `tmsk ask`.", UNFINISHED)


def fit(
    runs: Annotated[
        Path, typer.Argument(metavar="RUNS.csv", help="A table with a row for each run: its inputs and results.")
    ],
    outputs: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="The columns of results; by default y, or all of an export's."),
    ] = None,
    store: Annotated[str | None, typer.Option(help="Where to keep the model; by default beside the file.")] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="The inputs; by default the other columns, except run numbers, timings and the like."
        ),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Remove the store's rows that this file lacks.")] = False,
    overrides: Overrides = None,
) -> None:
    """Fit an emulator to a table of runs, with no study file. Every other command works on the store."""
    from tmsk_dist.cli.fit_arguments import column_list, default_store
    from tmsk_dist.specification.study_file import parse
    from tmsk_dist.store.status import status as read_status
    from tmsk_dist.study.run import carry_on

    document: dict[str, Any] = {"store": store or str(default_store(runs)), "data": {"file": str(runs)}}
    document["data"] |= {"outputs": column_list(runs, outputs, "--outputs")} if outputs else {}
    document["data"] |= {"replace": True} if replace else {}
    document |= {"inputs": {"names": column_list(runs, inputs, "--inputs")}} if inputs and any(inputs) else {}
    try:
        with ended_soon_after_ctrl_c(STOPPED, INTERRUPTED), spelling(FIT_FLAGS), leaving_to_status():
            study = carry_on(parse(document, Path("tmsk fit"), overrides or ()))
    except KeyboardInterrupt:
        fail(STOPPED, INTERRUPTED)
    print_status(read_status(study._root, verify=False))


def status(
    store: StoreOrFile, as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False
) -> None:
    """Show a study's progress and its emulator's accuracy. It works while the study runs."""
    from tmsk_dist.store.status import status as read_status

    now = read_status(store_location(store))
    if as_json:
        print(json.dumps(now))
    else:
        print_status(now)
    if now["damaged"]:
        raise typer.Exit(FAILED)


def ask(
    study_file: StudyFile,
    output: Output = Path("-"),
    overrides: Overrides = None,
    retry_failed: RetryFailed = False,
    accept_edit: AcceptEdit = False,
) -> None:
    """Write the runs that are wanted as CSV, to be made elsewhere."""
    from tmsk_dist.specification.study_file import read_study_file
    from tmsk_dist.study import ask_and_tell

    spec = read_study_file(study_file, overrides or ())
    check_output(output, spec)
    count = ask_and_tell.ask(spec, output, retry_failed, accept_edit)
    advice = "Add the results as a column, then `tmsk tell`." if count else "`tmsk run` fits and predicts."
    print(f"{count:,} runs are wanted. {advice}", file=sys.stderr)


def tell(
    study_file: StudyFile,
    results: Annotated[Path, typer.Argument(metavar="RESULTS.csv", help="A row for each run.")],
    overrides: Overrides = None,
    accept_edit: AcceptEdit = False,
) -> None:
    """Add results that were made elsewhere."""
    from tmsk_dist.specification.study_file import read_study_file
    from tmsk_dist.study import ask_and_tell

    told = ask_and_tell.tell(read_study_file(study_file, overrides or ()), results, accept_edit)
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


VERBS = (init, run, fit, status, ask, tell)
