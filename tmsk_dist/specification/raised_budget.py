"""The budget of a study that `--add-runs` raises from time to time. The store remembers how far."""

from dataclasses import replace

from tmsk_dist.checks import whole_number
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.hierarchy import Hierarchy


def with_raised_budget(spec: Specification, add_runs: int = 0) -> Specification:
    """Runs are added only to a finished study, so a command that is repeated after a stop adds them once."""
    attrs = Hierarchy.open_or_new(spec.store).attrs
    raised = attrs.get("raised_budget", 0)
    if whole_number(add_runs, "add_runs", 0) and attrs.get("finished"):
        raised = attrs["settings"]["budget"]["runs"] + int(add_runs)
    if raised <= spec.budget.runs:
        return spec
    return replace(spec, budget=spec.budget.model_copy(update={"runs": raised}), raised_budget=raised)
