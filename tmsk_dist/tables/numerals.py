"""The ways in which one number is written."""

import math
import re

_MARK = re.compile("[.,\uff0e\uff0c]")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "none", "null", "nan", "-nan", "+nan"}
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞)")
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
    | {"\u2019": "'", "\u200b": "", "\u200e": "", "\u200f": "", "\ufeff": ""}
) | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # The full-width forms of ASCII.


def _grammar(mark: str, other_mark: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{other_mark} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{other_mark}]\d\d)+[{other_mark}]\d{{3}}" if mark == "." else "(?!)"
    ungrouped = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[edq][-+]?\d+)?"
    fortran = rf"(?:\d+[{mark}]\d*|[{mark}]\d+)(?P<exponent>[-+]\d{{3}})"  # three digits leave no room for the E
    return re.compile(rf"[-+]?(?:{ungrouped}|{fortran}|(?:{thousands}|{lakhs})(?:[{mark}]\d*)?)")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
# Fortran writes its exponents with a D or a Q.
_TO_PLAIN = {".": str.maketrans("dq", "ee", ", '"), ",": str.maketrans(",dq", ".ee", ". '")}


def plain_text(cell: str) -> str:
    """A cell with its signs and spaces in ASCII, and without the apostrophe that marks it as text."""
    return (cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)).strip().removeprefix("'")


def parse_number(cell: str, mark: str) -> float | None:
    """The value of a cell under a decimal mark: NaN if it is missing, None if it is not a number."""
    text = plain_text(cell).lower()
    if number := _GRAMMARS[mark].fullmatch(text):
        if exponent := number["exponent"]:
            text = f"{text.removesuffix(exponent)}e{exponent}"
        return float(text.translate(_TO_PLAIN[mark]))
    if text in _MISSING:
        return math.nan
    if infinite := _INFINITE.fullmatch(text):
        return float(infinite[1] + "inf")
    return None


def possible_marks(cell: str) -> str:
    """The decimal marks under which a cell with a point or a comma is a number; none for other cells."""
    if not _MARK.search(cell):
        return ""
    return "".join(mark for mark in ".," if parse_number(cell, mark) is not None)


def parse_with_any_mark(text: str) -> float | None:
    """With a decimal point, or else with a decimal comma."""
    number = parse_number(text, ".")
    return parse_number(text, ",") if number is None else number
