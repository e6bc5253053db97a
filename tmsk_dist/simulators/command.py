"""An external program as a simulator. The caller owns its process group and its time limit."""

import codecs
import json
import os
import shutil
import signal
import subprocess
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.errors import InputError, TmskError
from tmsk_dist.simulators.placeholder_checks import check_braces, check_formats, warn_of_unplaced
from tmsk_dist.simulators.placeholders import Pattern, Template
from tmsk_dist.simulators.replies import Reply, parse_reply
from tmsk_dist.simulators.spec import OUTSIDE_SIGNALS, Killed

RESERVED_PLACEHOLDERS = ("seed", "json_file", "study_folder")
SEED_LIMIT = 2**31
REPLY_BYTES = 1 << 24
QUOTED_CHARACTERS = 600


class CommandFailed(TmskError):
    """The program did not start, failed, or gave no readable result."""


class CommandLine:
    """A command's arguments and template. It needs no program, which may be on the workers alone."""

    def __init__(
        self,
        command: list[str],
        names: list[str],
        folder: Path,
        options: dict[str, Any],
        template: str | None,
        output: str | None,
    ) -> None:
        self.folder, self.options = folder, options
        known = Counter([*names, *options, *RESERVED_PLACEHOLDERS])
        self.template = None if template is None else Template(folder / template, known)
        self.template_name = _filled_name(template or "")
        self.arguments = [self._argument(word, known, template, output) for word in command[1:]]
        patterns = [*self.arguments, self.template] if self.template else self.arguments
        self._placeholders = [placeholder for pattern in patterns for placeholder in pattern.placeholders]
        placed = {placeholder.name for placeholder in self._placeholders}
        if ambiguous := sorted(name for name in placed if known[name] > 1):
            raise InputError(
                f"A placeholder must have one meaning, but {{{ambiguous[0]}}} has several; rename that input or option."
            )
        check_braces(patterns, known, placed)
        if self.template and not any(self.template.placeholders):
            raise InputError(
                f"A template needs a placeholder, but {folder / str(template)} has none; "
                "write an input's name in braces, and save the file as UTF-8."
            )
        warn_of_unplaced(patterns, names, options, placed)

    def check_formats(self, bounds: Mapping[str, Sequence[float]]) -> None:
        reserved: dict[str, Sequence[object]] = {
            "seed": [SEED_LIMIT - 1],
            "json_file": [""],
            "study_folder": [self.folder],
        }
        check_formats(self._placeholders, {**reserved, **{k: [value] for k, value in self.options.items()}, **bounds})

    def _argument(self, word: str, known: Mapping[str, int], template: str | None, output: str | None) -> Pattern:
        flag, path = _named_path(word, self.folder)
        if template is not None and path == _absolute(self.folder, template):
            return Pattern.literal(flag + self.template_name)
        if _is_study_file(path, self.folder, template, output):
            return Pattern.literal(flag + str(path))
        return Pattern(word, known)


class Command:
    """Runs `command` once for each call, without a shell, in a scratch folder of its own."""

    def __init__(
        self,
        command: list[str],
        names: list[str],
        integer: list[bool],
        folder: str,
        options: dict[str, Any],
        template: str | None = None,
        output: str | None = None,
        gradient: bool = False,
    ) -> None:
        if not command or not all(isinstance(word, str) and "\0" not in word for word in command):
            raise InputError(
                f'The command must be a list of strings, but is {command!r}; write, say, ["./sim", "{{x1}}"].'
            )
        if output is not None and (os.path.isabs(output) or ".." in Path(output).parts or not output):
            raise InputError(
                f"The output must be a file inside the run's scratch folder, but is {output!r}; "
                'write, say, output = "result.txt".'
            )
        self.folder = Path(folder).absolute()
        self.names, self.options, self.output, self.gives_gradient = names, options, output, gradient
        self.integer_columns = np.flatnonzero(integer).tolist()
        self.program = _find_program(command[0], self.folder)
        self.line = CommandLine(command, names, self.folder, options, template, output)

    def __call__(self, x: np.ndarray, rng: np.random.Generator, fidelity: Any = None) -> Reply | tuple[Reply, Any]:
        level = {} if fidelity is None else {"fidelity": fidelity}
        point = np.asarray(x, object if np.asarray(x).dtype.hasobject else np.float64).tolist()
        for column in self.integer_columns:
            point[column] = round(point[column])
        inputs = dict(zip(self.names, point, strict=True))
        seed = int(rng.integers(1, SEED_LIMIT))  # many generators take 0 to mean the clock, or stall on it

        with tempfile.TemporaryDirectory(prefix="tmsk-run-", ignore_cleanup_errors=True) as name:
            scratch = Path(name).absolute()
            work, json_file = scratch / "work", scratch / "inputs.json"
            work.mkdir()
            request = {"inputs": inputs, "x": point, "seed": seed, "options": self.options | level} | level
            json_file.write_text(json.dumps(request, default=str) + "\n")
            values = {"seed": seed, "json_file": json_file, "study_folder": self.folder}
            values |= self.options | level | inputs
            if self.line.template:
                self.line.template.write(work / self.line.template_name, values)
            if self.output:
                (work / self.output).parent.mkdir(parents=True, exist_ok=True)
            self._run([argument.fill(values) for argument in self.line.arguments], json_file, work, scratch)
            return self._result(work, scratch)

    def _run(self, arguments: list[str], json_file: Path, work: Path, scratch: Path) -> None:
        # Files, unlike pipes, cannot fill up or be held open by a child that the program leaves behind.
        with (
            json_file.open("rb") as stdin,
            (scratch / "stdout").open("ab") as stdout,
            (scratch / "stderr").open("ab") as stderr,
        ):
            try:
                code = subprocess.call(
                    [self.program, *arguments],
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    cwd=work,
                    env=os.environ | {"PWD": str(work)},
                )
            except OSError as error:
                raise CommandFailed(
                    f"{self.program} could not start ({error.strerror}); a script needs a first line "
                    "such as #!/bin/sh, with Unix line ends, or its interpreter first in the command."
                ) from error
        if code > 0:
            raise CommandFailed(f"{self.program.name} ended with exit code {code}; {_last_words(scratch)}")
        if code < 0:
            cause = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
            failure = Killed if -code in OUTSIDE_SIGNALS else CommandFailed
            raise failure(f"{self.program.name} died of {cause} (exit code {code}); {_last_words(scratch)}")

    def _result(self, work: Path, scratch: Path) -> Reply | tuple[Reply, Any]:
        source = work / self.output if self.output else scratch / "stdout"
        if source.is_file():
            text = _read_end(source)
            if (result := parse_reply(text, self.gives_gradient)) is not None:
                return result
            problem = _quote_end(self.output or "stdout", text)
        else:
            problem = f"it wrote no {self.output}"
        form = "a number or a JSON object of numbers or lists, each named once"
        form = 'a JSON object such as {"value": 1.5, "gradient": [0.2, -3]}' if self.gives_gradient else form
        raise CommandFailed(
            f"{self.program.name} must end its output with {form}, "
            f"but {problem} (exit code 0); {_quote_end('stderr', _read_end(scratch / 'stderr'))}"
        )


def source_files(command: list[str], folder: str, template: str | None, output: str | None = None) -> list[Path]:
    """The program, the template and the files named by arguments, where they lie under `folder`."""
    root = Path(folder).absolute()
    paths = {_named_path(word, root)[1] for word in command}
    paths = {path for path in paths if _is_study_file(path, root, template, output)}
    if template is not None:
        paths.add(_absolute(root, template))
    return sorted(path for path in paths if path.is_file() and path.resolve().is_relative_to(root.resolve()))


def _find_program(word: str, folder: Path) -> Path:
    # Links are not followed: a virtual environment's python is one, and must be run by its own name.
    local = _absolute(folder, word)
    if os.path.isfile(local) and os.access(local, os.X_OK):
        return local
    if not os.path.dirname(word) and (on_path := shutil.which(word)):
        return Path(on_path).absolute()
    if os.path.isfile(local):
        raise InputError(
            f"The program must be executable, but {local} is not; "
            "run chmod +x on it, or put its interpreter first in the command."
        )
    raise InputError(
        f"The program must be in {folder} or on the PATH, but {word!r} is in neither; "
        "correct its name, and give each argument as a string of its own."
    )


def _absolute(folder: Path, name: str) -> Path:
    path = folder / name
    # With a linked folder, only the file system knows where ".." leads.
    return Path(os.path.realpath(path.parent), path.name) if ".." in path.parts else path


def _named_path(word: str, folder: Path) -> tuple[str, Path]:
    """Split an argument into its "--flag=", if any, and the path that the rest would be."""
    flag = word[: word.find("=") + 1] if word.startswith("-") else ""
    return flag, _absolute(folder, word.removeprefix(flag))


def _is_study_file(path: Path, folder: Path, template: str | None, output: str | None) -> bool:
    """Trying the program by hand leaves files beside the study, which must not stand in for a run's own."""
    made_by_run = [folder / name for name in (output, _filled_name(template or "")) if name]
    return os.path.isfile(path) and path not in made_by_run


def _filled_name(template: str) -> str:
    return Path(template).name.removesuffix(".template")


def _read_end(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - REPLY_BYTES))
        data = file.read(REPLY_BYTES)
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def _last_words(scratch: Path) -> str:
    """Some programs report their errors on stdout."""
    errors, printed = _read_end(scratch / "stderr"), _read_end(scratch / "stdout")
    if printed.strip() and not errors.strip():
        return _quote_end("stdout", printed)
    return _quote_end("stderr", errors)


def _quote_end(source: str, text: str) -> str:
    end = text.strip()[-QUOTED_CHARACTERS:]
    return f"{source} ends with {end!r}" if end else f"{source} is empty"
