"""What placeholders become, and what is said before any run of those that would not work."""

import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.simulators.command import CommandLine

VALUES = {"depth": 2.5, "n1": 3}


@pytest.fixture
def line(tmp_path):
    def line(template=None, *arguments, options=None):
        (tmp_path / "deck").write_text(template or "")
        made = CommandLine(["sim", *arguments], list(VALUES), tmp_path, options or {}, template and "deck", None)
        made.check_formats({"depth": (0.0, 100.0), "n1": (1, 9)})
        return made

    return line


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{depth:10.4f}{n1:3d}", "    2.5000  3"),
        ("{depth: .3E},{n1:*<3}", " 2.500E+00,3**"),
        ("{{ depth }} {{n1}}", "2.5 3"),
        ("{{ depth:.2f }} {n1}", "2.50 3"),
        ("{{{depth}}} {{{n1}}}", "{2.5} {3}"),
        ('{"a":{"d":{depth}}, "n":{n1}}', '{"a":{"d":2.5}, "n":3}'),
        ("a[] = {{depth}}; b = {{depth}, {n1}}", "a[] = {2.5}; b = {2.5, 3}"),
        ("{depth: 3} {depth: {depth}} ${n1} {n1} {}", "{depth: 3} {depth: 2.5} ${n1} 3 {}"),
    ],
)
def test_forms(line, caplog, text, filled):
    assert line(text).template.fill(VALUES) == line(None, text).arguments[0].fill(VALUES) == filled
    assert not caplog.text


@pytest.mark.parametrize(
    "miss",
    [
        *("{Depth}", "{DEPTH:8.2f}", "{{ Depth }}", "{dpeth}", "{{depths}}", "{n_1}", "{n2}", "{Seed}", "{ depth }"),
        *("{depth:F10.4}", "{depth:%8.3f}", "{depth:4d}", "{depth!r}", "{2*depth}", "{{ depth | round(2, 1) }}"),
    ],
)
def test_a_near_miss_is_refused(line, miss):
    for settings in ((f"{{n1}} {miss}",), (None, "{n1}", f"--depth={miss}")):
        with pytest.raises(InputError) as refusal:
            line(*settings)
        assert miss in str(refusal.value)


def test_a_near_miss_is_refused_in_inline_code_and_beside_the_right_name(line):
    with pytest.raises(InputError, match=r"nearest is \{depth\}"):
        line(None, "-c", "echo {Depth} {n1}")
    with pytest.raises(InputError, match=r"nearest is \{depth\}"):
        line("{depth} {n1} {dpeth}")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (("{n1} ${depth}",), "No placeholder passes the input 'depth'"),
        ((None, "--depth=$depth"), "No placeholder passes the input 'depth', 'n1'"),
        (("{depth} {n1} {porosity}",), "'{porosity}' is no placeholder"),
        (("{depth:6.4f} {n1}",), "too narrow for 100.0000"),
        (("{depth:.0e} {n1}",), "rounds away"),
        (("{{depth}} {n1}",), "write {{{depth}}}"),
    ],
)
def test_doubts_are_named(line, caplog, settings, words):
    line(*settings)
    assert words in caplog.text


def test_an_option_that_nothing_passes_is_named(line, caplog):
    line("{depth} {n1}", options={"days": 3})
    assert "the option 'days'" in caplog.text


@pytest.mark.parametrize("arguments", [(), ("{n1}", "{json_file}"), ("{ print }",), ("-e", "for (;;) {next}")])
def test_a_program_that_reads_the_json_gets_no_warning(line, caplog, arguments):
    line(None, *arguments)
    assert not caplog.text
