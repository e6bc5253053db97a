"""Finds, before any run, the ways in which a value could fail to reach an external program."""

import difflib
import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from tmsk_dist.checks import listed
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.placeholders import BRACED, Pattern, Placeholder, Template

log = logging.getLogger(__name__)

WORD = re.compile(r"[^\W\d][\w.-]*")
IDENTIFIER = re.compile(r"[^\W\d]\w*")
SIGN_OF_CODE = re.compile(r"[\s$;(\\]")
SIGN_OF_STATEMENTS = re.compile(r"[,;=]|:\s")
OTHER_TOOLS_PLACEHOLDER = re.compile(r"[$%@<][{(]*(\w+)")
NEAR = 0.75  # difflib's ratio for two letters swapped in a name of four
COARSE = 0.01  # of an input's range: rounding beyond this would show in the surface
FORMS = "write {name}, {name:10.4f} or {{ name }}"


def check_braces(patterns: Sequence[Pattern], known: Collection[str], placed: Collection[str]) -> None:
    """Refuse braces that were surely meant as a placeholder, and name those that may have been."""
    by_letters = {_letters(name): name for name in known}
    for pattern in patterns:
        braces = dict.fromkeys(pattern.other_braces)
        if doubtful := [written for written in braces if _is_doubtful(written, pattern, by_letters, placed)]:
            log.warning(
                "%s: %s is no placeholder, and stays as it is; if it should be one, use an input's name.",
                pattern.source,
                listed(doubtful),
            )
        _warn_of_mixed_braces(pattern)


def warn_of_unplaced(
    patterns: Sequence[Pattern], inputs: Sequence[str], options: Iterable[str], placed: Collection[str]
) -> None:
    """Every value also arrives on stdin, but a program that takes some from placeholders hardly reads that."""
    if "json_file" in placed:
        return
    marked = {name for pattern in patterns for name in OTHER_TOOLS_PLACEHOLDER.findall(pattern.text)}
    has_template = any(isinstance(pattern, Template) for pattern in patterns)
    if not has_template and not any(name in placed or name in marked for name in inputs):
        return
    for kind, names in (("input", inputs), ("option", options)):
        if unplaced := [name for name in names if name not in placed]:
            log.warning(
                "No placeholder passes the %s %s, so it has no effect unless the program reads stdin; %s.",
                *(kind, listed(unplaced), FORMS),
            )


def check_formats(placeholders: Iterable[Placeholder], ends: Mapping[str, Sequence[object]]) -> None:
    """`ends` has an input's bounds, and the value or the extremes of anything else."""
    for placeholder in dict.fromkeys(placeholder for placeholder in placeholders if placeholder.format):
        values = ends[placeholder.name]
        widest = max(map(placeholder.text, values), key=len)
        if 0 < placeholder.width < len(widest):
            log.warning(
                "%s is too narrow for %s, which would shift what follows it; widen it.", placeholder.written, widest
            )
        low, high = values[0], values[-1]
        if isinstance(low, float) and isinstance(high, float) and low < high:
            probes = [low + (high - low) * (k / 7) ** 0.5 for k in range(8)]  # no round numbers but the ends
            unpadded = placeholder._replace(format=re.sub(r"^.?[<>=^]", "", placeholder.format))
            if max(abs(float(unpadded.text(x)) - x) for x in probes) > COARSE * (high - low):
                log.warning(
                    "%s rounds away much of the range from %g to %g; give it more digits.",
                    placeholder.written,
                    low,
                    high,
                )


def _is_doubtful(written: str, pattern: Pattern, by_letters: Mapping[str, str], placed: Collection[str]) -> bool:
    """Raises where there is no doubt. Inline code gets the benefit of it, as its braces may be its own."""
    inside, is_double = written.strip("{}"), written.startswith("{{")
    if SIGN_OF_STATEMENTS.search(inside) and not (is_double and "|" in inside):
        return False
    is_template = isinstance(pattern, Template)
    is_code = not is_template and bool(SIGN_OF_CODE.search(BRACED.sub("", pattern.text)))
    is_spaced = not is_double and inside != inside.strip()  # the way to keep braces as text
    word = inside.strip().partition(":")[0]
    same = by_letters.get(_letters(word))
    if not is_spaced and word != same:
        is_word = bool(WORD.fullmatch(word))
        is_bare_argument = not (is_template or is_code) and bool(WORD.fullmatch(inside.strip()))
        near = same or (_nearest(word, by_letters, 0 if is_bare_argument else NEAR) if is_word else None)
        if near and (same or not is_code or near not in placed):
            raise InputError(
                f"A placeholder must name an input, an option or the seed, but {written} in {pattern.source} does "
                f"not; the nearest is {{{near}}} (to keep single braces as text, put a space inside them)."
            )
    named = same or next(filter(None, (by_letters.get(_letters(part)) for part in IDENTIFIER.findall(inside))), None)
    if named is None:
        return is_template and not is_spaced and bool(WORD.fullmatch(word))
    if is_code:
        return named not in placed
    has_bad_format = same and not is_spaced
    if is_double or has_bad_format or (named not in placed and (same or " " not in inside)):
        raise InputError(
            f"A placeholder is a name with an optional format, but {written} in {pattern.source} is not; "
            f"{FORMS}, with the name {named}."
        )
    return True


def _warn_of_mixed_braces(pattern: Pattern) -> None:
    written = [placeholder.written for placeholder in pattern.placeholders]
    tight = [text for text in written if text.startswith("{{") and text[2] != " "]
    if tight and not all(text.startswith("{{") for text in written):
        log.warning("%s: %s becomes the bare value; for a value in braces, write {%s}.", pattern.source, *tight[:1] * 2)


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold() or name


def _nearest(word: str, by_letters: Mapping[str, str], cutoff: float) -> str | None:
    letters = _letters(word)
    near = difflib.get_close_matches(letters, by_letters, n=1, cutoff=cutoff)
    if not near and (numbered := re.fullmatch(r"(\D+)\d+", letters)):  # as {x0}, where the inputs count from x1
        near = [name for name in by_letters if re.fullmatch(re.escape(numbered[1]) + r"\d+", name)]
    return by_letters[near[0]] if near else None
