"""Messages are in the caller's terms, and say once what several outputs share."""

import re
import threading

import numpy as np
import pandas as pd
import pytest
from studies import Project, command, on

import tmsk_dist as tmsk
from tmsk_dist.emulators.fitting.run_checks import FILLED_GAPS, IDENTICAL_REPEATS, merged_notes
from tmsk_dist.terms import in_command, said_once, spelling, spelt, switched_on

OF_THE_COMMAND = re.compile(r"(?<![\w-])--[a-z]|`tmsk |the same command")
OF_PYTHON = re.compile(r"=True|\btmsk\.[a-z]|\bmodel\.[a-z]|\b(add_runs|subject_to|allow_outside|retry_failed)\b")
INPUTS = {"a": (0.0, 1.0)}
OUTPUTS = [f"y{k}" for k in range(8)]
FEW = "The emulator rests on only 4 points"


def line(a):
    return a


def runs():
    a = np.linspace(0.0, 1.0, 4)
    return pd.DataFrame({"a": a} | {name: a * k + a**2 for k, name in enumerate(OUTPUTS)})


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with a store of several outputs that have the same warnings, and what the command said of it."""
    folder = tmp_path_factory.mktemp("terms")
    runs().to_csv(folder / "runs.csv", index=False)
    (folder / "far.csv").write_text("a\n7\n")
    (folder / "near.csv").write_text("a\n0.5\n")
    code, out, err = command(
        "fit", folder / "runs.csv", "--outputs", ",".join(OUTPUTS), "--set", "model.kernel=laplace"
    )
    assert code == 0, err
    return folder, out + err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda at, _: tmsk.open_study(at / "none.zarr"), "make it with tmsk.run"),
        (lambda *_: tmsk.fit("runs.csv", "y"), "not the name of a file or a column; got 'runs.csv'"),
        (lambda *_: tmsk.fit(runs(), "y0"), "not the name of a file or a column; got 'y0'"),
        (lambda *_: tmsk.optimize(line, inputs=INPUTS, runs=9, goal="cost"), "Name the output in output, or"),
        (lambda *_: tmsk.optimize(line, inputs=INPUTS, runs=9, constraints=["wait < 1"]), "on outputs in subject_to"),
        (lambda _, model: model.best("min", output="y1", subject_to="a < 1"), "on the inputs go in"),
        (lambda _, model: model.predict([[7.0]]), "extrapolate with allow_outside=True"),
        (lambda _, model: model.best("min"), "output must name one of the outputs; none"),
        (lambda _, model: model.best("min", output="y0", fixed={"a": 7}), "fixed.a: 7.0 is outside"),
        (lambda _, model: model.best("min", output="y0", subject_to="y1 == 1"), "subject_to takes"),
        (lambda _, model: model.propagate(posterior=True), "as `posterior`"),
        (lambda at, model: model.save(at / "model.csv"), "open_study(path).runs()"),
        (lambda at, model: model.save(at / "model.onnx"), "model.export(file)"),
        (lambda *_: tmsk.run(line, inputs=INPUTS, runs="many"), "tmsk.run: runs should be"),
        (lambda *_: tmsk.run(line, inputs=INPUTS, runs=9, timeout=0), "tmsk.run: timeout should be"),
        (lambda *_: tmsk.run(line, inputs=INPUTS, runs=9, workers=0), "tmsk.run: workers should be"),
        (lambda at, _: tmsk.run(line, inputs=INPUTS, runs=10**14, store=at / "s"), "lower runs or validation"),
        (lambda at, _: tmsk.run(line, inputs=INPUTS, runs=9, add_runs=-1, store=at / "s"), "add_runs must be"),
        (lambda at, _: tmsk.optimize(line, inputs=INPUTS, runs=9, fixed={"b": 1}, store=at / "s"), "fixed names"),
    ],
)
def test_python_is_answered_in_keywords(fitted, call, words):
    with pytest.raises(tmsk.TmskError) as refusal:
        call(fitted[0], tmsk.open_model(fitted[0] / "runs.zarr"))
    assert words in str(refusal.value)
    assert not OF_THE_COMMAND.search(str(refusal.value))
    assert not re.search(r"\b(budget|simulator|cluster|optimize)\.[a-z]", str(refusal.value))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("status none.zarr", "make it with `tmsk run`"),
        ("predict runs.zarr far.csv", "extrapolate with --allow-outside"),
        ("best runs.zarr min", "--of must name one of the outputs"),
        ("best runs.zarr min --of y0 --fixed a=7", "--fixed a: 7.0 is outside"),
        ("best runs.zarr min --of y0 --subject-to y1==1", "--subject-to takes"),
        ("best runs.zarr min --of y0 --subject-to P(y1>1)<=1e-9", "[reliability] in a study file"),
        ("best runs.zarr min --of y0 --uncertain a", "`tmsk propagate`"),
        ("propagate runs.zarr --posterior", "add [calibrate]"),
        ("propagate runs.zarr --at b=1", "--at names the input 'b'"),
        ("sobol runs.zarr --samples -1", "--samples must be"),
        ("fit runs.csv --store other.zarr", "with --outputs."),
        ("fit runs.csv --outputs y0 --store model.csv", "`tmsk export`"),
    ],
)
def test_the_command_is_answered_in_flags(fitted, monkeypatch, arguments, words):
    monkeypatch.chdir(fitted[0])
    code, _, err = command(*arguments.split())
    assert code
    assert words in err
    assert not OF_PYTHON.search(err.splitlines()[-1].replace("model.csv", ""))


def test_a_setting_is_named_where_it_was_given(tmp_path):
    project = Project(tmp_path, budget={"runs": 0})
    with pytest.raises(tmsk.InputError, match=r"study\.toml: budget\.runs should be"):
        tmsk.run(project.file)
    with pytest.raises(tmsk.InputError, match=r"study\.toml: runs should be"):
        tmsk.run(project.file, runs=-1)
    assert "budget.runs should be" in command("run", project.file)[2]
    project.change(budget={"runs": 20})
    assert "--workers should be" in command("run", project.file, "--workers", 0)[2]
    assert "--add-runs must be" in command("run", project.file, "--add-runs", -1)[2]


def test_one_fault_has_each_callers_remedy(tmp_path, client):
    code = "def simulate(x, rng):\n    return 1.0 if tuple(x) == (0.5, 0.5, 0.5) else 1 / 0"
    project = Project(tmp_path, code, budget={"runs": 30, "replications": 1, "validation": 0})
    with pytest.raises(tmsk.SimulatorError, match="run again with retry_failed=True"):
        project.run(client)
    assert "run again with --retry-failed" in command("run", project.file, *on(client))[2]
    project.write("sim.py", "def simulate(x, rng):\n    return 2.0")
    with pytest.raises(tmsk.InputError, match="run again with accept_edit=True"):
        project.run(client)
    assert "run again with --accept-edit" in command("run", project.file, *on(client))[2]


def test_the_commands_threads_speak_as_it_does_until_it_ends():
    said = []
    with in_command(), spelling({"budget.runs": "--runs"}):
        thread = threading.Thread(target=lambda: said.append(switched_on("retry_failed")))
        thread.start()
        thread.join()
    assert [*said, switched_on("retry_failed")] == ["--retry-failed", "retry_failed=True"]
    assert spelt("budget.runs") == "budget.runs"


def test_a_store_has_the_same_words_whoever_made_it(fitted, tmp_path):
    study = tmp_path / "study.toml"
    data = f"file = '{fitted[0] / 'runs.csv'}'\noutputs = {OUTPUTS}"
    study.write_text(f"store = 's.zarr'\nmodel.kernel = 'laplace'\n[data]\n{data}")
    ours, theirs = tmsk.run(study, progress=False).status(), tmsk.open_study(fitted[0] / "runs.zarr").status()
    assert (ours["validation"], ours["notes"]) == (theirs["validation"], theirs["notes"])
    for figures in ours["validation"].values():
        assert FEW in figures["warning"]
        assert not OF_THE_COMMAND.search(figures["warning"])
        assert not OF_PYTHON.search(figures["warning"])


def test_a_warning_that_outputs_share_is_said_once(fitted, caplog):
    folder, of_fit = fitted
    study = tmsk.open_study(folder / "runs.zarr")
    texts = [of_fit, repr(study), study._repr_html_(), study.model._repr_html_()]
    texts += [study.model.predict([[0.5]]).attrs["warning"], caplog.text]
    texts += [command("status", study.path)[1], command("predict", study.path, folder / "near.csv")[2]]
    for text in texts:
        assert text.count(FEW) == text.count(f"y0, y1, y2, y3, y4 and 3 more: {FEW}") == 1


def test_outputs_share_the_sentences_that_they_have_in_common():
    cover = "Its 95% intervals cover only {}% of them."
    warnings = {"a": f"It is poor. Add runs. {cover.format(70)}", "b": "It is poor. Add runs.", "c": cover.format(9)}
    assert said_once((warnings | {"d": ""}).items()) == [
        ("a, b", "It is poor. Add runs."),
        ("a, c", "Its 95% intervals cover only 9% to 70% of them."),
    ]


def test_a_note_that_outputs_share_is_said_once():
    both = f"{IDENTICAL_REPEATS} {FILLED_GAPS}".format("level", "level")
    assert merged_notes(["Another.", IDENTICAL_REPEATS.format("cost (k$)"), both]) == [
        "Another.",
        IDENTICAL_REPEATS.format("cost (k$), level"),
        FILLED_GAPS.format("level"),
    ]


def test_gaps_in_several_outputs_are_reported_together(caplog):
    table = runs()
    table.loc[0, ["y0", "y1"]] = table.loc[1, "y1"] = np.nan
    tmsk.fit(table[["a"]], table[["y0", "y1", "y2"]], kernel="laplace")
    assert caplog.text.count("rows lack") == caplog.text.count("1 to 2 rows lack each of y0, y1,") == 1
