"""Reads a TOML file, and names the usual causes of an error in one."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from tmsk_dist.errors import InputError
from tmsk_dist.tables.decoding import read_text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.{_hint(text, str(error))}") from None


def _hint(text: str, message: str) -> str:
    """It quotes one character at most, since the line may hold a secret."""
    if re.search("escape|hex", message, re.IGNORECASE):
        return " Write paths with / or in 'single quotes'."
    place = re.search(r"line (\d+), column (\d+)", message)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found == "`":
        return " Delete the Markdown fence."
    if not found.isascii():
        return f" That character is a {unicodedata.name(found, ascii(found)).lower()}; type a plain one, or delete it."
    return ""
