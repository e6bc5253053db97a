"""What shows while long work goes on."""

import logging
import os
import pty
import select
import sys

import numpy as np
import pytest
from studies import Project, wait_until

import tmsk_dist as tmsk
from tmsk_dist import progress
from tmsk_dist.progress import counted, tracking
from tmsk_dist.report import write_report


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "LINE_SECONDS", (0.0, 0.0))
    monkeypatch.setattr(progress, "REDRAW_SECONDS", 0.001)


def test_quick_work_shows_nothing(capsys):
    with tracking("Working"):
        pass
    assert capsys.readouterr() == ("", "")


def test_a_script_gets_lines_on_the_innermost_step(at_once, capsys):
    def has_said(words):
        return lambda: words in capsys.readouterr().err

    with tracking("Working"):
        with tracking("Simulating", 2000, 999) as step:
            step.advance()
            wait_until(has_said("Simulating: 1,000 of 2,000, 0 s so far.\n"), "the inner step shows")
        for k in counted("Drawing", range(2)):
            wait_until(has_said(f"Drawing: {k} of 2"), "each item shows")
        wait_until(has_said("Working: "), "the outer step shows again")


def test_a_program_that_logs_gets_the_lines_in_its_log(at_once, capsys, caplog):
    with caplog.at_level(logging.INFO), tracking("Working"):
        wait_until(lambda: "Working: " in caplog.text, "it is logged")
    assert not capsys.readouterr().err


def test_a_terminal_gets_a_bar(at_once, monkeypatch):
    reader, writer = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(writer, "w", encoding="utf-8") as terminal, open(reader, "rb", buffering=0):
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr(progress, "REDRAW_SECONDS", 0.2)
        with tracking("Working [fast]", 4, 1):
            wait_until(
                lambda: select.select([reader], [], [], 0)[0] and b"Working [fast]: 1 of 4" in os.read(reader, 9999),
                "the bar shows",
            )


def test_it_can_be_turned_off_for_a_study_or_for_all(at_once, tmp_path, client, capsys, caplog):
    Project(tmp_path).run(client)
    with caplog.at_level(logging.WARNING, "tmsk_dist"):
        tmsk.open_model(tmp_path / "study.zarr").sobol(samples=32)
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_each_long_call_says_what_it_is_doing(at_once, tmp_path, capsys):
    x = np.random.default_rng(0).random((30, 2))
    model = tmsk.fit(x, x[:, 0] + np.sin(3 * x[:, 1]))
    assert "Fitting: " in capsys.readouterr().err
    model.save(tmp_path / "model.zarr")
    calls = {
        "Sobol indices": model.sobol,
        "main effects": model.effects,
        "Propagating": model.propagate,
        "probability": lambda: model.probability("y > 1"),
        "posterior": lambda: model.calibrate(1.0, 0.1),
        "best point": lambda: model.best("min"),
        "Predicting": lambda: model.predict(np.tile(x, (2000, 1))),
        "Drawing each output": lambda: write_report(tmsk.open_study(tmp_path / "model.zarr"), tmp_path / "page.html"),
    }
    for words, call in calls.items():
        call()
        assert words in capsys.readouterr().err
