"""Stores of earlier formats, read as if they were of the current one.

A migration changes a store's metadata in memory, so opening still writes nothing. The next commit keeps the result.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tmsk_dist.errors import StoreError

Attributes = dict[str, Any]
Nodes = dict[str, dict[str, Any]]


def _add_findings(attrs: Attributes, nodes: Nodes) -> None:
    """Format 2 has new kinds of surface and of outcome, and a model has notes. Every array of format 1 stands."""
    if "model" in nodes:
        nodes["model"] = nodes["model"] | {"attributes": {"notes": [], "failures": "", **nodes["model"]["attributes"]}}


def noise_of_format_1(read: Callable[[str], Any], k: int) -> float:
    """The variance of one run of output k. Format 1 has no noise model, only the noise of each point's mean."""
    return float(np.nanmean(read("model/noise")[:, k] * read("observations/replications")))


def _name_strategy_groups(attrs: Attributes, nodes: Nodes) -> None:
    """Format 3 lists its strategy's groups, and keeps the note of one that has no result. Every array stands."""
    if "objective" in attrs:
        attrs["strategy_groups"] = ["search", "best/optimum"]
        if "best/optimum" not in nodes:
            attrs["no_result"] = (
                "[optimize] has no answer, since it needs more runs; raise budget.runs, and run it again."
            )


# Entry k takes format k to format k + 1.
MIGRATIONS: dict[int, Callable[[Attributes, Nodes], None]] = {1: _add_findings, 2: _name_strategy_groups}


def migrate(where: object, attrs: Attributes, nodes: Nodes, current: int) -> None:
    version = attrs.get("format_version")
    if version not in (*MIGRATIONS, current) or type(version) is not int:
        raise StoreError(
            f"{where} has format version {version!r}, newer than this release reads ({current}); upgrade tmsk-dist."
        )
    while attrs["format_version"] < current:
        MIGRATIONS[attrs["format_version"]](attrs, nodes)
        attrs["format_version"] += 1
