"""Text with {name} placeholders, as in a command's arguments and its input-file template."""

import codecs
import difflib
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from tmsk_dist.errors import InputError

# ${name} belongs to the shell.
BRACED = re.compile(r"(?<!\$)\{([^{}\r\n]+)\}")
WORD = re.compile(r"[^\W\d][\w.-]*")
SIGN_OF_CODE = re.compile(r"[\s$;(\\]")
ENCODING_BY_MARK = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Pattern:
    """Braces around anything but a known name are ordinary text."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text = text
        self.names = {name for name in BRACED.findall(text) if name in known}

    def fill(self, values: Mapping[str, str]) -> str:
        return BRACED.sub(lambda match: values[match[1]] if match[1] in self.names else match[0], self.text)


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
        if not self.names:
            raise InputError(
                f"A template needs a placeholder, but {path} has none; "
                "write an input's name in braces, and save the file as UTF-8."
            )

    def write(self, path: Path, values: Mapping[str, str]) -> None:
        path.write_bytes(self.fill(values).encode(self.encoding))


def refuse_misspelling(argument: str, known: Collection[str]) -> None:
    """An argument that looks like inline code is let through, as its braces may be its own."""
    if SIGN_OF_CODE.search(argument):
        return
    for name in BRACED.findall(argument):
        if name not in known and WORD.fullmatch(name):
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
            raise InputError(
                f"A placeholder must name an input, an option or the seed, but {{{name}}} in {argument!r} "
                f"does not; the nearest is {{{nearest}}} (to keep the braces, put a space inside them)."
            )
