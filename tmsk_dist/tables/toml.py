"""Reads a TOML file, and names the usual causes of an error in one."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from tmsk_dist.errors import InputError
from tmsk_dist.tables.decoding import read_text

DEEPEST = 50
KEY_PART = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w-]++)"""
_LONG_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{KEY_PART}[ \t]*\.[ \t]*){{{4 * DEEPEST}}}")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return parse_toml(text, path.name)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.{_hint(text, str(error))}") from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Raises TOMLDecodeError for bad syntax, and InputError for what is beyond any study."""
    too_deep = InputError(f"{source} nests its tables or lists more than {DEEPEST} deep; flatten them.")
    if _LONG_KEY.search(text):  # the parser's memory grows with the square of a key's parts
        raise too_deep
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{source} has a whole number of thousands of digits; give a smaller one.") from None
    level: list[Any] = [document]
    for _ in range(DEEPEST + 1):
        if any(isinstance(item, int) and abs(item) > 1e300 for item in level):
            raise InputError(f"{source} has a whole number of over 300 digits; give a smaller one.")
        groups = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        level = [item for group in groups for item in group]
    if level:
        raise too_deep
    return document


def _hint(text: str, message: str) -> str:
    """It quotes one character at most, since the line may hold a secret."""
    if re.search("escape|hex", message, re.IGNORECASE):
        return " Write paths with / or in 'single quotes'."
    place = re.search(r"line (\d+), column (\d+)", message)
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if character == "`":
        return " Delete the Markdown fence."
    if not character.isascii():
        name = unicodedata.name(character, ascii(character)).lower()
        return f" That character is a {name}; type a plain one, or delete it."
    return ""
