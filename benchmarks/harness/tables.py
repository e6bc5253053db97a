"""Markdown tables, and their copies in the docs."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

# In a page, a line such as `<!-- accuracy: Summary -->` comes before a copy of that benchmark's table of that title.
COPY = re.compile(r"^<!-- (?P<benchmark>\w+): (?P<title>.+) -->\n(?P<table>(?:\|.*\n)*)", re.MULTILINE)


def markdown(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---", *["--:"] * (len(head) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def by_method(rows: pd.DataFrame, figures: Mapping[str, str], methods: Mapping[str, str]) -> str:
    """Each figure's root mean square over seeds, at each budget. Both mappings give a name's heading."""
    lines = []
    for budget, scores in rows.groupby("budget"):
        for figure in filter(scores.columns.__contains__, figures):
            errors = scores.dropna(subset=figure).groupby("method")[figure].agg(root_mean_square)
            lines.append([f"{budget:,}", figures[figure], *(two_digits(errors.get(method)) for method in methods)])
    return markdown(["Runs", "Error of", *methods.values()], lines)


def two_digits(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.1e}".replace("e-0", "e-") if 0 < value < 1e-3 else f"{value:#.2g}".rstrip(".")


def with_copies(page: str, benchmark: str, tables: Mapping[str, str]) -> str:
    """The page with its copies of this benchmark's tables brought up to date."""

    def copy(old: re.Match[str]) -> str:
        is_ours = old["benchmark"] == benchmark
        return f"<!-- {benchmark}: {old['title']} -->\n{tables[old['title']]}\n" if is_ours else old[0]

    return COPY.sub(copy, page)
