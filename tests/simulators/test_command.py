import json
import math
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.simulators.command import Command, CommandFailed, source_files
from tmsk_dist.simulators.replies import parse_reply
from tmsk_dist.simulators.returned import result_of
from tmsk_dist.simulators.spec import Killed

X = np.array([0.1 + 0.2, 3.0])


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my {x1} study"
    folder.mkdir()
    return folder


@pytest.fixture
def run(folder):
    def run(*command, options=None, seed=0, **files):
        simulator = Command(list(command), ["x1", "x2"], [False, True], str(folder), options or {}, **files)
        return simulator(X, np.random.default_rng(seed))

    return run


def test_json_arrives_on_stdin_and_as_a_file(run, folder):
    script = 'cat > "$1/stdin"; cp "$2" "$1/file"; echo 0'
    assert run("sh", "-c", script, "sh", "{study_folder}", "{json_file}", options={"mode": "fast"}) == 0
    text = (folder / "stdin").read_text()
    assert text == (folder / "file").read_text()
    request = json.loads(text)
    assert 0 < request.pop("seed") < 2**31
    assert request == {"inputs": {"x1": X[0], "x2": 3}, "x": [X[0], 3], "options": {"mode": "fast"}}
    assert "3.0" not in text


def test_placeholders_in_arguments(run):
    assert run("echo", '{"a": {x1}, "b": {x2}0, "c":{n}}', options={"n": 7}) == {"a": X[0], "b": 30, "c": 7}
    assert run("echo", "{seed}") == run("echo", "{seed}") != run("echo", "{seed}", seed=1)


def test_no_shell_reads_the_arguments(run):
    note, script = "a; b $HOME * {x1}", 'BEGIN { print length(ARGV[1]) "." length(ARGV[2]) }'
    assert run("awk", script, "{note}", "{flag}", options={"note": note, "flag": True}) == len(note) + 0.4


def test_inline_code_keeps_its_braces(run):
    assert run("sh", "-c", "x1=5; other=6; echo ${x1}${other}{x2}") == 563


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_changes_only_at_its_placeholders(run, folder, encoding):
    text = '// 5 € {°C}\r\nint a[] = {{x2}}; {"rate": {x1}} {unknown} {}\r\n'
    (folder / "deck.in").write_bytes(text.encode(encoding))
    run("sh", "-c", 'cp "$1" "$2/seen"; echo 0', "sh", "deck.in", "{study_folder}", template="deck.in")
    filled = text.replace("{x2}", "3").replace("{x1}", "0.30000000000000004")
    assert (folder / "seen").read_bytes() == filled.encode(encoding)


def test_files_left_beside_the_study_are_neither_read_nor_overwritten(run, folder):
    (folder / "deck.template").write_text("{x2}")
    for stale in ("deck", "result"):
        (folder / stale).write_text("99")
    assert run("cp", "deck", "result", template="deck.template", output="result") == 3
    assert (folder / "result").read_text() == "99"
    sources = source_files(["cp", "deck", "result"], str(folder), "deck.template", "result")
    assert sources == [folder / "deck.template"]


@pytest.mark.parametrize("start", [["./sim"], ["sim"], ["sh", "sim"]])
def test_the_program_and_its_files_are_found_beside_the_study(run, folder, start):
    (folder / "sim").write_text('#!/bin/sh\ncat "${1#--data=}"\n')
    (folder / "sim").chmod(0o755)
    (folder / "data").write_text("4.5")
    assert run(*start, "--data=data") == 4.5
    assert source_files([*start, "--data=data"], str(folder), None) == [folder / "data", folder / "sim"]


def test_source_files_leave_out_what_is_not_the_studys(folder):
    (folder.parent / "outside").write_text("")
    (folder / "python").symlink_to(sys.executable)
    assert source_files(["./python", "../outside", "x" * 5000, "{x1}", "."], str(folder), None) == []


def test_each_run_has_an_empty_folder_that_is_then_removed(run, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert [run("sh", "-c", "ls -A | wc -l; touch litter") for _ in range(2)] == [0, 0]
    with pytest.raises(CommandFailed):
        run("false")
    assert list(scratch.iterdir()) == []


def test_many_inputs_whether_or_not_stdin_is_read(folder):
    d, rng = 16_675, np.random.default_rng(0)
    x, rest = rng.random(d), ([f"x{j + 1}" for j in range(d)], [False] * d, str(folder), {})
    assert Command(["echo", "{x16675}"], *rest)(x, rng) == x[-1]
    script = "import json, math, sys; print(math.fsum(json.load(sys.stdin)['x']))"
    assert Command([sys.executable, "-c", script], *rest)(x, rng) == math.fsum(x)


def test_the_program_stays_in_the_callers_process_group(run):
    assert run(sys.executable, "-c", "import os; print(os.getpgrp())") == os.getpgrp()


def test_a_background_child_is_not_waited_for(run):
    start = time.monotonic()
    child = run("sh", "-c", "sleep 30 & echo $!")
    elapsed = time.monotonic() - start
    os.kill(int(child), signal.SIGKILL)
    assert elapsed < 15


def test_a_result_follows_a_long_log(run):
    assert run("sh", "-c", "yes 'step 1' | head -n 1000000; echo 2.5") == 2.5


@pytest.mark.parametrize(
    ("text", "result"),
    [
        (" 0\n", 0),
        ("+.5", 0.5),
        ("log 1\r\n-2.5E-3\r\n\r\n", -0.0025),
        ("  1.25D+02", 125),
        ("0.1-100", 1e-101),
        ("0.25-102", 0.25e-102),
        (
            '{"1.5-100": -.25-102, "b": 1.+100, "c": +2.D0, "d": inf}',
            {"1.5-100": -0.25e-102, "b": 1e100, "c": 2, "d": math.inf},
        ),
        ('{"a": 1, "a": 2}', None),
        ("-Infinity", -math.inf),
        ('{\n "a": 1,\n "b": 2.5\n}', {"a": 1, "b": 2.5}),
        ('{"step": 1}\n{"a": 2}', {"a": 2}),
        *[(text, None) for text in ("", "1,5", "1 2", "1_0", "2024-100", "3\ndone", "true", "[1]", "{}")],
        *[(f'{{"a": {value}}}', None) for value in ('"1"', "null", "true", "[1]")],
    ],
)
def test_replies(text, result):
    assert parse_reply(text) == result


def test_an_object_with_numbers_for_keys_is_a_curve_with_coordinates():
    reply = parse_reply('{"peak": 7, "gain": {"100": 6.9, " 1.5D3": nan, "2e4": -20}}')
    gain = result_of(0, 0.0, reply)[3]["gain"]
    np.testing.assert_array_equal([gain.axis.coordinates, gain.values], [[100, 1500, 20000], [6.9, np.nan, -20]])
    for inner in ('{"low": 1, "high": 2}', '{"1": 1}', '{"1": [1, 2], "2": [3, 4]}', "{}", '[{"1": 1, "2": 2}]'):
        assert parse_reply(f'{{"gain": {inner}}}') is None
    assert "coordinates must be" in result_of(0, 0.0, parse_reply('{"gain": {"1": 1, "1.0": 2}}'))[3]


@pytest.mark.parametrize(
    ("script", "output", "message"),
    [
        ("echo 1; echo no licence >&2; exit 3", None, "exit code 3.*no licence"),
        ("echo bad deck; exit 1", None, "exit code 1.*bad deck"),
        ("echo done; echo diverged >&2", None, "'done'.*exit code 0.*diverged"),
        ("echo 1", "result.txt", "wrote no result.txt"),
        ("kill -SEGV $$", None, "SIGSEGV"),
    ],
)
def test_a_failure_carries_the_programs_own_words(run, script, output, message):
    with pytest.raises(CommandFailed, match=message):
        run("sh", "-c", script, output=output)


@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM", "SIGINT", "SIGHUP"])
def test_being_killed_is_told_from_failing(run, name):
    # The test runner may itself ignore the signal, which a child inherits.
    reset = "" if name == "SIGKILL" else f"signal({name}, SIG_DFL); "
    with pytest.raises(Killed, match=name):
        run(sys.executable, "-c", f"from signal import *; {reset}raise_signal({name})")


def test_a_script_that_cannot_start_gets_a_remedy(run, folder):
    (folder / "sim").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    (folder / "sim").chmod(0o755)
    with pytest.raises(CommandFailed, match="Unix line ends"):
        run("./sim")


@pytest.mark.parametrize(
    ("command", "settings", "message"),
    [
        ([], {}, "list of strings"),
        (["echo", 3], {}, "list of strings"),
        (["./absent"], {}, "in neither"),
        (["echo 1"], {}, "a string of its own"),
        (["./plain"], {}, r"chmod \+x"),
        (["echo", "--seed={sede}"], {}, "{sede}.*nearest is {seed}"),
        (["echo", "{seed}"], {"options": {"seed": 1}}, "one meaning"),
        (["echo"], {"template": "absent"}, "readable file"),
        (["echo"], {"template": "plain"}, "needs a placeholder"),
        (["echo"], {"output": "../result"}, "inside the run's scratch folder"),
    ],
)
def test_a_bad_setting_is_refused_before_any_run(folder, command, settings, message):
    Path(folder, "plain").write_text("text")
    with pytest.raises(InputError, match=message):
        Command(command, ["x1"], [False], str(folder), **{"options": {}} | settings)
