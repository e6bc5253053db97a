"""Which columns of a table of runs are inputs, and which only keep the books."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Mask, listed
from tmsk_dist.errors import InputError
from tmsk_dist.tables.exports import Column, Export, without_its_result

log = logging.getLogger(__name__)

MOST_LABELS = 50  # of a text column that is an input; one with more, or with under two rows for each, names its rows
RESULT, CONSTANT, EMPTY = "is a result", "never changes", "is empty"
RECORDED = "is part of the runs' record"

# These match a name's words, as `_words` gives them.
_RUN = "(run|trial|eval|evaluation|row|job|sim|simulation|rep|replicate|replication|repetition|repeat)"
_ITEM = "(case|sample|point|design|experiment|exp|test|task|iter|iteration|obs|observation|record|scenario|serial)"
_NUMBER = "(id|ident|identifier|index|idx|no|nr|num|number|counter|uuid)"
_RUN_ID = re.compile(
    rf"({_RUN} ?{_NUMBER}|{_NUMBER} ?{_RUN}|id|uuid|unnamed \d+|index level \d+|run ?order|std ?order)"
)
_REPEAT = re.compile(rf"{_RUN}|((random|rng|rand) ?)?seed|random state|")
_COUNTER = re.compile(rf"{_ITEM}( ?{_NUMBER})?|(\w+ )?(id|idx)|{_NUMBER}|level 0|i|seq|sequence")
_TIMING = re.compile(
    r"(\w+ )?time ?stamp|date ?time( \w+)?|date|(created|started|finished|completed|updated) at"
    r"|((wall|wall ?clock|cpu|run|exec|execution|compute|elapsed|eval) ?(time|seconds)|elapsed)( (s|sec|seconds|ms))?"
)
_DURATION = re.compile(r"duration( (s|sec|seconds|ms))?|seconds|(start|end|finish) time")  # or a model's own
_STATE = re.compile(rf"(({_RUN}|exit|solver) ?)?(state|status|outcome)( of run)*")
_EXIT_CODE = re.compile(r"(exit|return) ?(code|status)")

_MOMENT = re.compile(r"\b(time|date|start(ed)?|end(ed)?|finished|created|epoch|ts)\b")
_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d[ T](?!00:00(:00)?$)\d\d:\d\d.*")
_FINISHED = re.compile(r"completed?|success(ful)?|succeeded|finished|done|converged|terminated")
_FINE = re.compile(rf"{_FINISHED.pattern}|ok|pass(ed)?|")
_NO_RESULT = re.compile(
    r"fail.*|.*error.*|crash.*|exception|not (finite|converged)|wrong type|time(d )? ?out|diverged|abort.*|killed"
    r"|cancel.*|abandoned|pruned|(early )?stopped|running|waiting|pending|queued|candidate|staged|incomplete"
)
# The columns that give a program away, and what that program puts before each input's name.
_INPUT_PREFIXES = {
    ("datetime_start",): "params_",  # Optuna
    ("number", "state"): "params_",
    ("time_total_s",): "config/",  # Ray Tune
    ("artifact_uri",): "params.",  # MLflow
    ("mean_fit_time",): "param_",  # scikit-learn
}
_OF_AX = ("arm_name", "generation_method", "generation_node", "generation_step", "is_feasible", "fail_reason")
_DAKOTA_RESPONSE = re.compile(r"(response_fn|obj_fn|nln_(in)?eq_con|least_sq_term)(_\d+)?")


class ColumnRoles(NamedTuple):
    inputs: list[str]
    left_out: dict[str, str]  # why, as in "counts its rows"
    failed: Mask  # the rows whose state says that they have no result


def choose_inputs(
    columns: Mapping[str, Column],
    source: str,
    outputs: Collection[str] = (),
    *,
    kept: Collection[str] = (),
    known: Mapping[str, str] = {},
    export: Export | None = None,
    keeps_constants: bool = False,
    remedy: str = "give `space`",
) -> ColumnRoles:
    """Tell the inputs from the other columns, and log the choice.

    `columns` are in the table's order, and may include the `outputs`. Those that are `kept` are inputs in any case.
    `known` overrules the guesses from names: it has the reason to leave a column out, or "" for none.
    The `remedy` tells users how to name the inputs themselves.
    """
    if export := export if outputs else without_its_result(columns):
        known = {**_of_export(export, [name for name in columns if name not in outputs], source, remedy), **known}
    reasons, outputs, kept = bookkeeping(columns, outputs) | dict(known), set(outputs), set(kept)
    free = {name: values for name, values in columns.items() if name not in outputs and name not in kept}
    left_out = {name: why for name in free if (why := reasons.get(name) or _uninformative(free[name]))}
    exempt = {name for name, why in left_out.items() if (keeps_constants if why == CONSTANT else known.get(name) == "")}
    left_out = {name: why for name, why in left_out.items() if name not in exempt or why == EMPTY}
    left_out |= {name: why for name, why in known.items() if why and name not in columns}
    inputs = [name for name in columns if name not in outputs and name not in left_out]
    if not inputs:  # replications at one point; or the only column that varies is the input, whatever its name
        numeric = [name for name in free if free[name].dtype != object and not known.get(name)]
        inputs = [name for name in free if left_out[name] == CONSTANT] or numeric[:1]
        left_out = {name: why for name, why in left_out.items() if name not in inputs}
    log_choice(source, inputs, {name: why for name, why in left_out.items() if known.get(name)})
    if guessed := {name: why for name, why in left_out.items() if not known.get(name)}:
        _log_reasons(source, guessed, logging.WARNING)
        log.warning("%s: to choose the inputs yourself, %s.", source, remedy)
    for name in inputs if len(inputs) > 1 else ():
        if name in free and len(free[name]) > 9 and free[name].dtype != object and (np.diff(free[name]) == 1).all():
            log.warning(
                "%s: %r goes up by 1 from row to row, and is taken as an input; if it only counts them, leave it out.",
                *(source, name),
            )
    states = {name: values for name, values in free.items() if name in left_out and known.get(name) != ""}
    return ColumnRoles(inputs, left_out, failed_rows(states, source, len(next(iter(columns.values()), ()))))


def _of_export(export: Export, names: Sequence[str], source: str, remedy: str) -> dict[str, str]:
    if not export.inputs:
        raise InputError(
            f"{source} is an exported study whose columns have been moved, so it does not show which are the inputs; "
            f"{remedy}."
        )
    if not export.is_certain:
        log.warning(
            "%s does not show where its inputs end, and %r may be an output; to choose the inputs yourself, %s.",
            *(source, export.inputs[-1], remedy),
        )
    roles = {"": export.inputs, RESULT: export.results, RECORDED: export.record}
    reasons = {name: why for why, members in roles.items() for name in members}
    return {name: reasons.get(name, "was added to the export") for name in names}


def log_choice(source: str, inputs: Sequence[str], left_out: Mapping[str, str]) -> None:
    log.info("%s: the inputs are %s.", source, listed(inputs, 50))
    _log_reasons(source, left_out, logging.INFO)


def _log_reasons(source: str, left_out: Mapping[str, str], level: int) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, why in left_out.items():
        by_reason.setdefault(why, []).append(name)
    for why, names in by_reason.items():
        subject = f"the column {names[0]!r}" if len(names) == 1 else f"each of the columns {listed(names, 20)}"
        log.log(level, "%s: %s %s, so it is not an input.", source, subject, why)


def bookkeeping(columns: Mapping[str, Column], outputs: Collection[str] = ()) -> dict[str, str]:
    """The columns that describe the making of a run, or are known to be results, with the reason."""
    reasons = {name: why for name, values in columns.items() if (why := _reason_by_name(_words(name), values))}
    if any(why in ("times the runs", "is the runs' state") for why in reasons.values()):
        reasons |= {name: "times the runs" for name in columns if _DURATION.fullmatch(_words(name))}
    others = {name: values for name, values in columns.items() if name not in reasons and name not in outputs}
    reasons |= {name: "counts its points" for name in others if _counts_points(name, others)}
    return reasons | _by_program(columns, outputs, reasons)


def failed_rows(columns: Mapping[str, Column], source: str, count: int) -> Mask:
    """The rows that a column of states marks as failed or unfinished."""
    failed = np.zeros(count, bool)
    for name, values in columns.items():
        if (marked := _without_result(_words(name), values)) is not None and marked.any():
            log.warning(
                "%s: the column %r says that %s of %s runs failed or did not finish; they are not results.",
                *(source, name, f"{marked.sum():,}", f"{count:,}"),
            )
            failed |= marked
    return failed


def has_few_labels(labels: Collection[Any], rows: int) -> bool:
    return len(labels) <= min(MOST_LABELS, rows / 2)


def _words(name: str) -> str:
    """`%eval_id`, `[Eval ID]` and `evalId` are all "eval id"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _reason_by_name(words: str, values: Column) -> str:
    is_text = values.dtype == object
    numbers = np.empty(0) if is_text else values[np.isfinite(values)]
    is_whole = len(numbers) > 0 and bool((numbers == np.round(numbers)).all())
    if _RUN_ID.fullmatch(words) and (is_whole or is_text):
        return "names its rows" if is_text else "counts its rows"
    if is_whole and _REPEAT.fullmatch(words):
        return "seeds the runs" if "seed" in words or "state" in words else "counts its rows"
    if is_whole and _COUNTER.fullmatch(words) and _are_serial(numbers, is_sparse=words.endswith(" id")):
        return "counts its rows"
    if _TIMING.fullmatch(words) or _are_moments(words, values):
        return "times the runs"
    return "" if _without_result(words, values) is None else "is the runs' state"


def _are_moments(words: str, values: Column) -> bool:
    """Times of day as text, or the seconds, milliseconds or nanoseconds since 1970."""
    if values.dtype == object:
        return len(values) > 0 and all(map(_TIME_OF_DAY.fullmatch, values[:20]))
    if not (_MOMENT.search(words) and len(values)):
        return False
    return any(((values > 1.2 * unit) & (values < 4 * unit)).all() for unit in (1e9, 1e12, 1e18))


def _counts_points(name: str, columns: Mapping[str, Column]) -> bool:
    """With replications, a point's number repeats, and so do the inputs beside it."""
    numbers = columns[name]
    if numbers.dtype == object or not _COUNTER.fullmatch(_words(name)):
        return False
    distinct, first, which = np.unique(numbers, return_index=True, return_inverse=True)
    if len(distinct) < 4 or distinct[0] not in (0, 1) or (np.diff(distinct) != 1).any():
        return False
    alike = [values[first] for key, values in columns.items() if key != name and (values == values[first][which]).all()]
    return len(set(zip(*alike, strict=True))) == len(distinct)


def _are_serial(numbers: Column, is_sparse: bool) -> bool:
    """Also where the rows have been sorted, or some deleted."""
    is_distinct = len(np.unique(numbers)) == len(numbers)
    return is_distinct and (is_sparse or bool(numbers.max() < numbers.min() + 3 * len(numbers)))


def _without_result(words: str, values: Column) -> Mask | None:
    """None for a column that is not the runs' state, such as a `state` that is solid or liquid."""
    if values.dtype != object:
        return np.asarray(values != 0) & ~np.isnan(values) if _EXIT_CODE.fullmatch(words) else None
    if not _STATE.fullmatch(words):
        return None
    states = {text: _words(text.removeprefix("TrialState.").removeprefix("TrialStatus.")) for text in set(values)}
    bad = [text for text, state in states.items() if _NO_RESULT.fullmatch(state)]
    fine = [text for text, state in states.items() if _FINE.fullmatch(state)]
    is_state = len(bad) + len(fine) == len(states) or any(map(_FINISHED.fullmatch, states.values()))
    return np.isin(values, np.array(bad, object)) if is_state else None


def _uninformative(values: Column) -> str:
    labels = set(values) if values.dtype == object else set(values[np.isfinite(values)].tolist())
    if not labels - {""}:
        return EMPTY
    if len(labels) == 1 and (values == values[0]).all():
        return CONSTANT
    return "names its rows" if values.dtype == object and not has_few_labels(labels, len(values)) else ""


def _by_program(columns: Mapping[str, Column], outputs: Collection[str], known: Collection[str]) -> dict[str, str]:
    """What the layout of a program's own table tells."""
    names = list(columns)
    for telltales, prefix in _INPUT_PREFIXES.items():
        if set(telltales) <= set(names) and any(name.startswith(prefix) for name in names):
            return {name: RESULT for name in names if not name.startswith(prefix) and name not in known}
    for k, name in enumerate(names):  # `tmsk predict`: the inputs, the results, then the points' labels
        if k and "prediction" in name and name.replace("prediction", "mse") in names[k + 1 : k + 2]:
            return dict.fromkeys(names[k:], RESULT)
    if "arm_name" in names:
        return {name: "is Ax's record of a trial" for name in _OF_AX if name in names}
    lower = [name.lower() for name in names]
    if "[step]" in lower and "[run number]" in lower[: (step := lower.index("[step]"))]:
        # NetLogo: the parameters, the step, then what is measured.
        numbers = columns[names[lower.index("[run number]")]]
        steps = {} if len(set(numbers)) < len(numbers) else {names[step]: "times the runs"}
        return steps | dict.fromkeys(names[step + 1 :], RESULT)
    if names and names[0].lower().lstrip("%") == "eval_id":  # Dakota: variables, then responses
        first = next((k for k, name in enumerate(names) if name in outputs or _DAKOTA_RESPONSE.fullmatch(name)), None)
        interface = {"interface": "names Dakota's interface"} if "interface" in names else {}
        is_dakota = names[0].startswith("%") or bool(interface)
        return interface | dict.fromkeys(names[first:] if first and is_dakota else (), RESULT)
    return {}
