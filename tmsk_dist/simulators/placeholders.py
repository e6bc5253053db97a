"""Text with placeholders, as in a command's arguments and its input-file template."""

import codecs
import json
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from tmsk_dist.errors import InputError

BRACED = re.compile(
    r"(?P<opening>(?:\[\] *=? *|\\[A-Za-z]+)\{(?=\{[^{}\s]+\}\}))"  # the text's own brace, in C's a[] = {{x}} or in TeX
    r"|(?<!\$)\{\{(?P<double>[^{}\r\n]+)\}\}"
    r"|(?<!\$)\{(?P<single>[^{}\r\n]+)\}"  # ${name} belongs to the shell
)
# Python's formats of numbers, and widths. A leading space needs a type, since {a: 3} is a map in YAML and elsewhere.
FORMAT = re.compile(r"(?:.?[<>=^])?(?:[-+]| (?=\S*[defgEFG]$))?#?(?P<width>\d*)(?:\.\d+)?[defgsEFG]?")
ENCODING_BY_MARK = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Placeholder(NamedTuple):
    written: str
    name: str
    format: str

    @property
    def width(self) -> int:
        """0 where the format sets none."""
        match = FORMAT.fullmatch(self.format)
        return int(match["width"] or 0) if match else 0

    def text(self, value: object) -> str:
        if isinstance(value, bool | list | dict):
            value = json.dumps(value, default=str)
        try:
            return format(value if isinstance(value, int | float) else str(value), self.format)
        except ValueError:
            raise InputError(
                f"A placeholder's format must suit its value, but {self.written} cannot write {value!r}; "
                "use 10.4f or .6e for a number, d for an integer input, and s for text."
            ) from None


class Pattern:
    """{name}, {name:format} or {{ name }}. Braces around anything but a known name are ordinary text."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.source = repr(text)  # for messages
        self.parts: list[str | Placeholder] = []
        self.other_braces: list[str] = []
        end = 0
        for match in BRACED.finditer(text):
            if match["opening"]:
                continue
            if placeholder := _placeholder(match, known):
                self.parts += [text[end : match.start()], placeholder]
                end = match.end()
            else:
                self.other_braces.append(match[0])
        self.parts.append(text[end:])
        self.text = text

    @classmethod
    def literal(cls, text: str) -> "Pattern":
        """Text whose braces mean nothing, such as a path."""
        pattern = cls("", ())
        pattern.parts = [text]
        return pattern

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        return (part for part in self.parts if isinstance(part, Placeholder))

    def fill(self, values: Mapping[str, object]) -> str:
        return "".join(part if isinstance(part, str) else part.text(values[part.name]) for part in self.parts)


class Template(Pattern):
    """An input file. Its copy keeps the encoding and line ends, which the program may depend on."""

    def __init__(self, path: Path, known: Collection[str]) -> None:
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"The template must be a readable file, but {path} is not ({error.strerror}); "
                "give its path from the study file's folder."
            ) from error
        self.encoding = ENCODING_BY_MARK.get(data[:2], "utf-8")
        try:
            text = data.decode(self.encoding)
        except UnicodeDecodeError:
            self.encoding = "latin-1"  # carries the bytes of any code page through unchanged
            text = data.decode(self.encoding)
        super().__init__(text, known)
        self.source = path.name

    def write(self, path: Path, values: Mapping[str, object]) -> None:
        path.write_bytes(self.fill(values).encode(self.encoding))


def _placeholder(match: re.Match[str], known: Collection[str]) -> Placeholder | None:
    inside = match["single"] or match["double"].strip()
    if inside in known:
        return Placeholder(match[0], inside, "")
    name, _, form = inside.rpartition(":")
    return Placeholder(match[0], name, form) if name in known and FORMAT.fullmatch(form) else None
