"""The `tmsk` command. Each verb parses, calls and prints, and imports only what it needs."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import Annotated, Any

import typer

from tmsk_dist import __version__
from tmsk_dist.cli import questions, studies
from tmsk_dist.cli.declared import command_for
from tmsk_dist.cli.printing import BAD_INPUT, BUSY, FAILED, fail
from tmsk_dist.errors import InputError, StoreBusyError, TmskError
from tmsk_dist.questions.question import question_kinds
from tmsk_dist.terms import in_command, spelling

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def add_commands() -> None:
    """Those that it lacks. A declared question gets one, unless one of that name is written out."""
    verbs: list[Any] = [*studies.VERBS, *questions.VERBS, *map(command_for, question_kinds())]
    for verb in verbs:
        if verb.__name__ not in [command.name for command in app.registered_commands]:
            app.command(verb.__name__)(verb)


add_commands()


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Build a fast emulator (a surrogate model) of a slow, noisy simulator, and put questions to it.

    Start with `tmsk init` if you have a simulator, or with `tmsk fit` if you have a table of runs.
    """
    group: Any = context.command
    options = group.get_command(context, context.invoked_subcommand).params
    flags = {option.name: flag for option in options for flag in option.opts if flag.startswith("--")}
    # These two are also keys of a study file, which mean something else.
    context.with_resource(
        spelling({name: flag for name, flag in flags.items() if flag not in ("--output", "--inputs")})
    )


def main() -> None:
    gc.set_threshold(10_000)  # at Python's default, collecting takes a fifth of the time of the imports
    atexit.register(gc.freeze)  # and collecting the libraries as Python ends would take most of a second
    for stream in (sys.stdout, sys.stderr):  # names come from the user, and the terminal may not be able to show them
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    handler = logging.StreamHandler()
    line = "%(message)s" if sys.stderr.isatty() else "%(asctime)s %(message)s"
    handler.setFormatter(logging.Formatter(line, "%F %T"))
    logging.getLogger("tmsk_dist").addHandler(handler)
    logging.getLogger("tmsk_dist").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    add_commands()
    try:
        with in_command():
            app(prog_name="tmsk")
    except TmskError as error:
        code = BUSY if isinstance(error, StoreBusyError) else BAD_INPUT if isinstance(error, InputError) else FAILED
        fail(f"Error: {error}", code)
    except MemoryError:
        fail(
            "Error: this machine ran out of memory. Finished runs are saved; run the same command on a machine with "
            "more.",
            FAILED,
        )
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        fail(f"Error: {error}. What was saved is safe; fix the cause, and run the same command again.", FAILED)
