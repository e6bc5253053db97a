"""Choosing a legacy code page, which a file never declares."""

import re
import unicodedata
from collections.abc import Sequence

WESTERN = "cp1252"
_CODE_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "mac_roman", "cp850", "cp437", "cp866", "koi8_r"),
)
_LEAST_COHERENCE = 0.3
_LETTER = r"[^\W\d_¹²³¼½¾]"
# What other code pages look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    "[À-ÖØ-öø-ÿŠšŒœŽžŸ]{3}"
    r"|[^\x00-\x7f]{4}"
    "|[ƒ†‡\u02c6\u02dc\u201a¤¦¨¬¯\xb8]"
    f"|{_LETTER}[¡¢£¥§©¶¹³¼½¾¿„…‰•™\u2039\u203a]{_LETTER}"
    "|[a-z][À-ÄÆ-ÖÙ-ÞŠŒŽŸ]"
)


def _decoded(data: bytes, code_page: str) -> str | None:
    try:
        return data.decode(code_page)
    except UnicodeDecodeError:
        return None


def _non_ascii_words(text: str) -> set[str]:
    words = re.findall(r"[^\x00-/:-@\s|]+", unicodedata.normalize("NFKC", text).casefold())
    return {word for word in words if not word.isascii()}


def code_page_spelling(sample: bytes, names: Sequence[str]) -> str | None:
    """The code page in which the sample spells the most of the names that are not ASCII, if any."""
    wanted = _non_ascii_words(" ".join(names))
    if not wanted:
        return None
    spelled = {page: len(wanted & _non_ascii_words(_decoded(sample, page) or "")) for page in _CODE_PAGES}
    best = max(spelled, key=spelled.__getitem__)
    return best if spelled[best] else None


def likely_code_page(sample: bytes) -> str | None:
    """Windows-1252 if the sample reads well in it, or else a code page in which it reads as a language."""
    western = _decoded(sample, WESTERN)
    if western is not None and not _NOT_WESTERN.search(western):
        return WESTERN

    from charset_normalizer import from_bytes

    # Numbers and delimiters would drown the few words that tell the language.
    words = b" ".join(word for word in re.split(rb'[\s,;"]+', sample) if not word.isascii())
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best is not None and best.coherence >= _LEAST_COHERENCE else None
