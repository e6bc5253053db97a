"""Matching the names that are asked for with the names in a header."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from tmsk_dist.tables.messages import shown

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def folded(name: str) -> str:
    """A name without the differences of case, surrounding spaces and Unicode form."""
    if name.isascii():
        return name.strip().lower()
    return unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).casefold().strip()


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


_STRICTEST_FIRST: tuple[Callable[[str], str], ...] = (str, _composed, folded)


def match_columns(header: Sequence[str], wanted: Iterable[str]) -> dict[str, list[int]]:
    """The positions of each wanted name that is present. A column goes to the name that fits it best."""
    matches: dict[str, list[int]] = {}
    unmatched = list(dict.fromkeys(wanted))
    free = set(range(len(header)))
    for spelling in _STRICTEST_FIRST:
        positions, claimants = defaultdict(list), defaultdict(list)
        for position in sorted(free):
            positions[spelling(header[position])].append(position)
        for name in unmatched:
            claimants[spelling(name)].append(name)
        for key, names in claimants.items():
            if len(names) == 1 and key in positions:
                matches[names[0]] = positions[key]
                free.difference_update(positions[key])
        unmatched = [name for name in unmatched if name not in matches]
        if not unmatched:
            break
    return matches


def missing_columns_problem(missing: Sequence[str], present: Iterable[str]) -> str:
    """Name the first missing column and the nearest one present."""
    problem = f"the header has no column {shown(missing[0])}"
    if len(missing) > 1:
        more = f" or {len(missing) - 3:,} more" if len(missing) > 3 else ""
        problem += f" (nor {', '.join(map(shown, missing[1:3]))}{more})"
    spellings = {folded(name)[:100]: name for name in present if any(map(str.isalpha, name))}
    for nearest in difflib.get_close_matches(folded(missing[0]), spellings, n=1, cutoff=0):
        problem += f"; the nearest is {shown(spellings[nearest])}"
    return problem + "; add the column or correct its name"


def repeated_column_problem(name: str, positions: Sequence[int]) -> str:
    return (
        f"a column may appear once, but {shown(name)} is both column {positions[0] + 1} and column "
        f"{positions[1] + 1}; remove or rename one"
    )
