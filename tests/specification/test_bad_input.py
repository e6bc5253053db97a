"""Bad input gets one line and a non-zero exit, before a store is made or a simulator is called."""

import numpy as np
import pytest
from studies import Project, command

import tmsk_dist as tmsk
from tmsk_dist.specification.study_file import read_study_file


def refusal(project, *arguments):
    code, out, err = command("run", project.file, *arguments)
    assert (code, out, len(err.splitlines())) == (2, "", 1), err
    assert not project.store.exists()
    assert not project.calls()
    return err


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("inputs.lower=2", "lower bound must be below the upper"),
        ("inputs.upper=inf", "must be finite"),
        ("inputs.lower=nan", "must be finite"),
        ("inputs.lower=[0, 0]", "one number of inputs"),
        ("inputs.log=true", "must be positive"),
        ('inputs.names=["a", "b", "a"]', "'a' appears 2 times"),
        ("inputs.count=0", "inputs.count should be greater than or equal to 1; got 0"),
        ("inputs.count=1e14", "lower inputs.count"),
        ("model.noise=-1", "model.noise should be greater than or equal to 0; got -1"),
        ("model.gamma=[1, 2]", "3"),
        ("model.theta=1", 'belongs to kernel = "laplace"'),
        ("model.kernel=laplase", "did you mean 'laplace'?"),
        ("budget.runs=23", "must cover the held-out runs and one point"),
        ("budget.runs=1e14", "lower budget.runs"),
        ("budget.runs=many", "budget.runs should be a valid integer; got 'many'"),
        ("budget.runs=10.5", "budget.runs should be a valid integer"),
        ("budget.rnus=10", "budget: unknown key 'rnus'; did you mean 'runs'?"),
        ("bugdet.runs=10", "unknown key 'bugdet'; did you mean 'budget'?"),
        ("predict.a.randon=10", "predict.a: unknown key 'randon'; did you mean 'random'?"),
        ("budget.seed=3", "it belongs at the top of the file"),
        ("simulator.workers=3", "it belongs in [cluster]"),
        ("simulator.builtin=schwefel", "give one of python, builtin and command"),
        ("simulator.python=sim.py", '"file.py:name"'),
        ("simulator.python=absent.py:f", "absent.py: No such file"),
        ("simulator.timeout=0", "simulator.timeout should be greater than 0"),
        ("design.strategy=best", "should be 'auto' or 'random'"),
        ("predict.a.random=1e15", "GB of disk"),
        ("predict.a.points=absent.npy", "absent.npy: No such file"),
        ('predict.a.slice=["x1", "X2"]', "did you mean 'x2'?"),
        ('predict.a={slice = ["x1"], at = {x2 = 7}}', "predict.a.at.x2: 7.0 is outside the bounds"),
        ("cluster.memory_limit=lots", 'a size such as "4GB"'),
        ("cluster.workers=1e9", "lower cluster.workers"),
        ("predict.far.points=memory://points.csv", "only the store may be a URL"),
        ("best.goal=min", "as in [best.a]"),
        ("predict.random=5", "as in [predict.a]"),
        ("budget.run=200", "study.toml, with its overrides: "),
        ("seed=-1", "seed should be greater than or equal to 0"),
        ("budget", "table.key=value"),
    ],
)
def test_a_bad_setting(tmp_path, setting, words):
    assert words in refusal(Project(tmp_path), "--set", setting)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"budget": None}, "budget is missing"),
        ({"store": None}, "store is missing"),
        ({"inputs": {"count": 3, "lower": 0}}, "inputs.upper is missing"),
        ({"inputs": [{"name": "a", "lower": 0, "uper": 1}]}, "inputs[1]: unknown key 'uper'; did you mean 'upper'?"),
        ({"simulator": {"builtin": "schwefl"}}, "did you mean 'schwefel'?"),
        ({"simulator": {"builtin": "schwefel", "options": {"zeat": 0}}}, "no option 'zeat'; did you mean 'zeta'?"),
        ({"simulator": {"command": ["echo", "{X1}"]}}, "the nearest is {x1}"),
        ({"simulator": {"command": ["echo", "{x1:5d}", "{x2}{x3}"]}}, "{x1:5d} cannot write 0.0"),
        ({"predict": {"../up": {"random": 1}}}, "takes letters, digits"),
    ],
)
def test_a_bad_table(tmp_path, tables, words):
    assert words in refusal(Project(tmp_path, **tables))


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([[0.5, np.nan, 0.5]], "input 'x2': nan is not a finite number"),
        ([[0.5, 0.5]], "must have shape (points, 3)"),
        ([[0.5, 0.5, 1.01]], "outside the bounds"),
        (np.empty((0, 3)), "holds no point"),
    ],
)
def test_bad_points(tmp_path, points, words):
    np.save(tmp_path / "points.npy", points)
    assert words in refusal(Project(tmp_path, predict={"a": {"points": "points.npy"}}))


def test_an_input_without_a_name_in_a_file_of_bounds(tmp_path):
    project = Project(tmp_path, inputs={"file": "bounds.csv"})
    project.write("bounds.csv", "name,lower,upper\na,0,1\n,0,2\n")
    assert "line 3, column 'name'" in refusal(project)


def test_a_study_file_that_is_absent_or_not_toml(tmp_path):
    project = Project(tmp_path)
    project.write("study.toml", 'store = "C:\\Users\\me"\n')
    assert "is not valid TOML" in refusal(project)
    for text, cause in [
        ("seed =\u00a01", "no-break space"),
        ("store = \u201ca\u201d", "quotation"),
        ("```toml", "fence"),
    ]:
        project.write("study.toml", f"# pasted from a page\r\n{text}\r\n")
        assert cause in refusal(project)
    project.file.unlink()
    assert "study.toml" in refusal(project)


@pytest.mark.parametrize(
    ("text", "warns"), [("False", True), (".5", True), ("[a]", True), ("fast", False), ("1", False)]
)
def test_an_option_that_becomes_text_by_mistake_is_named(tmp_path, caplog, text, warns):
    read_study_file(Project(tmp_path).file, [f"simulator.options.mode={text}"])
    assert ("simulator.options.mode is not TOML" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "deep"),
        ("[simulator.options]\na = " + "{a = " * 100 + "1" + "}" * 100, "deep"),
        ("[simulator.options" + ".a" * 100_000 + "]", "deep"),
        ("seed = " + "9" * 5000, "digits"),
        ("seed = 0x" + "f" * 5000, "digits"),
    ],
    ids=["lists", "tables", "keys", "decimal", "hexadecimal"],
)
def test_toml_beyond_any_study_is_refused(tmp_path, text, words):
    (tmp_path / "study.toml").write_text(text)
    code, _, err = command("run", tmp_path / "study.toml")
    assert code == 2
    assert words in err


@pytest.mark.parametrize("count", [10**12, 10**30, 10**400], ids=["1e12", "1e30", "1e400"])
def test_absurd_counts_are_refused_before_any_work(tmp_path, count):
    project = Project(tmp_path, best={"a": {"goal": "min"}})
    x = np.random.default_rng(0).random((12, 2))
    model = tmsk.fit(x, np.sin(3 * x).prod(axis=1), kernel="warped")
    for ask in (
        lambda: tmsk.run(project.file, confirm=count),
        lambda: tmsk.run(project.file, overrides=[f"budget.runs={count}"]),
        lambda: tmsk.Space.unit(count),
        lambda: model.sobol(samples=count),
        lambda: model.effects(samples=count),
        lambda: model.propagate(samples=count),
        lambda: model.effects(size=count),
        lambda: model.slice("x1", "x2", size=count // 10**6),
        lambda: model.sample(x, count),
    ):
        with pytest.raises(tmsk.InputError, match=r"GB of memory|digits|less than"):
            ask()
    assert not project.store.exists()
