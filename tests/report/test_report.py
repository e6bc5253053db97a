"""The report, in a real browser."""

import re
import subprocess
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from services import require_programs
from studies import Project, command

import tmsk_dist as tmsk
from tmsk_dist import report

NAMES = ["<img src=x onerror=alert(1)>", "$\\oops{$ & 速度", "c" * 200]
MESSAGE = "</td><script>alert(2)</script>"
CODE = f"""
def simulate(x, rng):
    if x[2] > 0.8:
        raise ValueError({MESSAGE!r})
    return {{"<b>gain</b>": logged(x, rng) + x[0] * x[1], "flat": 1.0}}
"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    best = {"top": {"goal": "max", "output": "<b>gain</b>"}}
    inputs = {"names": NAMES, "lower": 0.0, "upper": 1.0}
    project = Project(tmp_path_factory.mktemp("report"), CODE, inputs=inputs, best=best)
    project.run(client, confirm=3)
    assert command("report", project.file, "-o", project.folder / "report.html")[0] == 0
    return project


def check(page):
    assert not {"script", "img", "b"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.tags.count("svg") >= 8
    assert (
        page.text.index("How good is the emulator?") < page.text.index("The inputs") < page.text.index("Leading inputs")
    )
    for text in (*NAMES[:2], MESSAGE, "<b>gain</b>", "always 1", "3 fresh runs there give"):
        assert text in page.text


@pytest.mark.slow
def test_the_page_is_self_contained_and_keeps_names_as_text(project):
    page = Page((project.folder / "report.html").read_text(encoding="utf-8"))
    check(page)
    assert f"{project.status()['validation']['<b>gain</b>']['rmse']:.3g}" in page.text


@pytest.mark.slow
def test_a_browser_loads_it_without_an_error(project, tmp_path):
    require_programs("chromium")
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--no-proxy-server"]
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr", f"--user-data-dir={tmp_path}"]

    def load(path):
        command = ["chromium", *flags, *offline, "--dump-dom", path.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        return Page(done.stdout), re.findall(r".*CONSOLE.*", done.stderr)

    page, complaints = load(project.folder / "report.html")
    check(page)
    assert complaints == []
    assert load(project.write("broken.html", '<svg><path d="M x"/></svg>'))[1]  # so an error would have shown


@pytest.mark.slow
def test_the_plots_draw_the_stored_values_in_a_notebook(project):
    matplotlib.use("agg")
    study, output = tmsk.open_study(project.store), "<b>gain</b>"
    assert report.plot_history(study, output).lines[-1].get_ydata()[-1] == study.data["validation/rmse"][0]
    assert sum(bar.get_width() for bar in report.plot_budget(study).patches) == study.status()["budget"]
    cut = study.model.slice(NAMES[0], size=5)
    np.testing.assert_array_equal(report.plot_slice(cut, output).lines[0].get_ydata(), cut["prediction"][:, 0])
    assert cut["mse"].sel(output=output).plot()[0].get_xdata().tolist() == [0, 0.25, 0.5, 0.75, 1]
    with pytest.raises(tmsk.InputError, match="output must name one of the outputs"):
        report.plot_validation(study)
    pyplot.close("all")


@pytest.mark.slow
def test_a_study_without_a_fit_or_without_validation_says_so(tmp_path, client):
    project, path = Project(tmp_path / "asked", simulator=None), tmp_path / "report.html"
    command("ask", project.file)
    report.write_report(tmsk.open_study(project.store), path)
    assert "There is no emulator yet" in path.read_text(encoding="utf-8")
    project = Project(tmp_path / "one", "simulate = lambda x, rng: x[0]", inputs={"count": 1, "lower": 0, "upper": 1})
    report.write_report(project.run(client, "budget={runs=9, validation=0}"), path)
    assert "Not checked" in path.read_text(encoding="utf-8")
