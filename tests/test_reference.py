"""Every public callable is documented, its example runs, and the reference says the same."""

import doctest
import inspect

import matplotlib
import pytest
from matplotlib import pyplot

from docs import make_reference as reference

PUBLIC = {name: member for members in reference.topics().values() for name, member in members.items()}
DESCRIBED = [name for name, member in PUBLIC.items() if not reference.is_error(member)]


@pytest.fixture(scope="module")
def setup(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(reference.SETUP, names := {"client": client})
    return folder, names


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_its_sections_and_names_each_parameter(name):
    member = PUBLIC[name]
    sections, call = reference.sections(member), reference.signature(member)
    assert sections[""]
    entries = reference.entries(sections.get("Parameters", ""))
    assert all(" : " in head and description for head, description in entries)
    documented = [key.lstrip("*") for head, _ in entries for key in head.partition(" : ")[0].split(", ")]
    assert documented == (list(call.parameters) if call else [])
    gives_a_result = reference.is_property(member) or (
        inspect.isroutine(member) and inspect.signature(member).return_annotation is not None
    )
    assert ("Returns" in sections) == gives_a_result
    assert reference.is_error(member) or ">>> " in sections["Examples"]


@pytest.mark.xdist_group("reference")
@pytest.mark.parametrize("name", DESCRIBED)
def test_an_example_gives_what_it_shows(name, setup, monkeypatch):
    folder, names = setup
    monkeypatch.chdir(folder)
    matplotlib.use("agg")
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    differences = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=differences.append)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed, "".join(differences)


def test_the_reference_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "Run `make reference`."
