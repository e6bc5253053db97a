"""From a path to text, whatever encoding it was saved in."""

import codecs
import io
import logging
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from tmsk_dist.errors import InputError
from tmsk_dist.tables.code_pages import WESTERN, code_page_spelling, likely_code_page
from tmsk_dist.tables.messages import line_error, shown

log = logging.getLogger(__name__)

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SIGNATURES = {
    b"PK\x03\x04": "a workbook (xlsx, ods) or a zip archive; save the sheet as CSV UTF-8, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (xls); save the sheet as CSV UTF-8",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF-": "a PDF document; export the data as UTF-8 text",
    b"{\\rtf": "a rich text document; save it as plain UTF-8 text",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE_BYTES = 1 << 16


@dataclass(frozen=True)
class Encoding:
    name: str
    certainty: Literal["known", "likely", "unknown", "mixed"] = "known"

    def report_guess(self, path: Path, numbered_texts: Iterable[tuple[int, str]]) -> None:
        """Warn of, or refuse, the first of these (line, text) pairs that rests on a guess."""
        if self.certainty == "known":
            return
        for line, text in numbered_texts:
            if "\ufffd" in text if self.certainty == "mixed" else not text.isascii():
                self._report(path, line, text)
                return

    def _report(self, path: Path, line: int, text: str) -> None:
        if self.certainty == "mixed":
            remedy = "retype that text and save the file as UTF-8"
            raise line_error(path, line, f"the file mixes UTF-8 with another encoding in {shown(text)}; {remedy}")
        if self.certainty == "unknown":
            problem = f"the text is not UTF-8 and its code page cannot be told (as Windows-1252 it reads {shown(text)})"
            raise line_error(path, line, f"{problem}; save the file as UTF-8")
        if self.certainty == "likely":
            log.warning(
                "%s, line %d: the text is not UTF-8 and was read in code page %s as %s; "
                "if that is wrong, save the file as UTF-8",
                *(path, line, self.name, shown(text)),
            )


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, without a byte-order mark and with "\\n" for every kind of newline."""
    path = Path(path)
    stream, encoding = open_text(path)
    with stream:
        text = re.sub(r"\r\n?", "\n", stream.read())
    if not text.strip():
        raise empty_file_error(path)
    lines = enumerate(text.split("\n"), 1)
    encoding.report_guess(path, ((number, line) for number, line in lines if not line.lstrip().startswith("#")))
    return text


def open_text(path: Path, expected_names: Sequence[str] = ()) -> tuple[io.TextIOWrapper, Encoding]:
    """The file's lines with their own newlines. Names known to be in it help to tell a code page."""
    data = _read_bytes(path)
    for signature, description in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: a text file is needed, but this is {description}")

    mark = next((mark for mark in _BYTE_ORDER_MARKS if data.startswith(mark)), b"")
    unicode_form = _BYTE_ORDER_MARKS.get(mark) or _unmarked_wide_form(data[:_SAMPLE_BYTES])
    if unicode_form:
        data = _as_utf8(path, data[len(mark) :], unicode_form)
    if b"\0" in data:
        raise _binary_file_error(path)
    data = data.removesuffix(b"\x1a")  # The end-of-file mark that `copy a+b` leaves on Windows.
    encoding = Encoding("utf-8") if _is_utf8(data) else _legacy_encoding(path, data, expected_names)
    # Bytes that a guessed code page lacks matter only in text that is used, where the guess is reported.
    return io.TextIOWrapper(io.BytesIO(data), encoding.name, errors="replace", newline=""), encoding


def empty_file_error(path: Path) -> InputError:
    return InputError(f"{path}: the file is empty; check that it was saved, and that it is the right one")


def _binary_file_error(path: Path) -> InputError:
    return InputError(f"{path}: a text file is needed, but this is binary or damaged; save it as UTF-8 text")


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: a file is needed, but this is a folder; name a file in it")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the current folder") from None
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_wide_form(sample: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: only the right form turns the zero bytes into ASCII characters."""
    if b"\0" not in sample:
        return None
    for form in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = sample.decode(form, errors="replace")
        if not _CONTROL_CHARACTER.search(text) and 4 * len(text.encode("ascii", "ignore")) > len(text):
            return form
    return None


def _as_utf8(path: Path, data: bytes, form: str) -> bytes:
    try:
        return data.decode(form).encode()
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(form).count("\n") + 1
        problem = f"the file starts as {form.upper()} but is cut or changes encoding; save it as UTF-8"
        raise line_error(path, line, problem) from None


def _legacy_encoding(path: Path, data: bytes, expected_names: Sequence[str]) -> Encoding:
    if _CONTROL_CHARACTER.search(data[:_SAMPLE_BYTES].decode("latin-1")):
        raise _binary_file_error(path)
    lines = [line for line in data.splitlines() if not line.isascii()]
    if 2 * sum(map(_is_utf8, lines)) >= len(lines):
        return Encoding("utf-8", "mixed")
    # Whole lines, so that no character is cut in two.
    line_count = max(1, _SAMPLE_BYTES * len(lines) // sum(map(len, lines)))
    sample = b"\n".join(lines[:line_count])
    code_page = code_page_spelling(sample, expected_names) or likely_code_page(sample)
    return Encoding(code_page, "likely") if code_page else Encoding(WESTERN, "unknown")
