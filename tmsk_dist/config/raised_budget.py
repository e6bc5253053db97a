"""The budget of a study that `--add-runs` raises from time to time. The store remembers how far."""

from tmsk_dist.checks import whole_number
from tmsk_dist.config.study_file import Settings
from tmsk_dist.store.hierarchy import Hierarchy


def with_raised_budget(settings: Settings, add_runs: int = 0) -> Settings:
    """Runs are added only to a finished study, so a command that is repeated after a stop adds them once."""
    attrs, file = Hierarchy.open_or_new(settings.store).attrs, settings.file
    raised = attrs.get("raised_budget", 0)
    if whole_number(add_runs, "add_runs", 0) and attrs.get("finished"):
        raised = attrs["settings"]["budget"]["runs"] + int(add_runs)
    if raised <= file.budget.runs:
        return settings
    budget = file.budget.model_copy(update={"runs": raised})
    return settings._replace(file=file.model_copy(update={"budget": budget}), raised_budget=raised)
