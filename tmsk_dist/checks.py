"""Checks of arguments that several modules share."""

import difflib
import os
import resource
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.errors import InputError, TooLargeError
from tmsk_dist.terms import spelt

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Goal = Literal["min", "max"]
SIGNS = {"min": 1.0, "max": -1.0}  # which turn an output into a cost

FLAG_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}
BYTES_PER_RUN = 200
MOST_FIDELITIES = 5  # each doubles the cost of a prediction
AMPLE_DESCRIPTORS = 10_240  # the most that macOS grants, where the hard limit is said to be infinite


def as_floats(value: Any, name: str) -> Floats:
    """As an array of floats, with durations in seconds."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex values")
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        if (array := np.asarray(value)).dtype.kind == "M":
            raise TypeError("dates; subtract a start from them")
        return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a number or a regular array of real numbers ({error}).") from None


def finite_mean(values: Floats) -> Floats:
    """The mean of the finite values along the last axis; NaN where there is none."""
    is_finite = np.isfinite(values)
    return values.sum(axis=-1, where=is_finite) / np.where(is_finite.any(axis=-1), is_finite.sum(axis=-1), np.nan)


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, Integral) and abs(int(value)) > 1e300:  # too long to print, or to weigh as a float
        raise InputError(f"{spelt(name)} must have at most 300 digits; give a smaller number.")
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{spelt(name)} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """Python takes any text for true, "false" included."""
    if not isinstance(value, str):
        return bool(value)
    if (word := value.strip().lower()) not in FLAG_WORDS:
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return FLAG_WORDS[word]


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A remedy for a name that is not among the valid ones."""
    valid = list(choices)
    by_lower = {choice.lower(): choice for choice in valid}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if near:
        return f"did you mean {by_lower[near[0]]!r}?"
    return f"choose from {', '.join(valid[:12])}{', ...' if len(valid) > 12 else '.'}"


def listed(names: Sequence[object], most: int = 10) -> str:
    """Names for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"{str(name)!r:.80}" for name in names[:most]) + more


def value_text(value: object) -> str:
    """An input's value, for people."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def as_list(texts: Any) -> Any:
    """One text stands for a list of it. Anything that is no sequence is left for its check to refuse."""
    return [texts] if isinstance(texts, str) else list(texts) if isinstance(texts, Iterable) else texts or []


def output_place(output: object, names: Sequence[object], hint: str = "") -> int:
    """Where `output` is among the names. None serves where there is only one."""
    if output in names:
        return names.index(output)
    if output is None and len(names) == 1:
        return 0
    given = "none was named" if output is None else f"got {output!r}"
    raise InputError(
        f"{spelt('output')} must name one of the outputs{hint}; {given}; {suggestion(output, map(str, names))}"
    )


@cache
def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory, or less where a container or a batch job sets a limit."""
    import psutil  # not at the top: every simulator's process loads this module

    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory/{}/memory.limit_in_bytes" if "memory" in controllers else "{}/memory.max"
            for ancestor in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int((root / "sys/fs/cgroup" / name.format(ancestor).lstrip("/")).read_text()))
    return min(limits)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse work that cannot fit in this machine, before it starts."""
    limit = memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"{work} needs about {min(needed, 1e300) / 1e9:,.3g} GB of memory and this machine has "
            f"{limit / 1e9:,.3g} GB; {remedy}."
        )


def require_descriptors(more: int, work: str, remedy: str) -> None:
    """Raise this process's soft limit on open files well before it is reached, and refuse work beyond the hard one."""
    import psutil

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (2**62 if limit == resource.RLIM_INFINITY else limit for limit in limits)
    with suppress(OSError), open(os.devnull, "rb") as probe:  # the lowest free one, as counting thousands is slow
        if soft >= AMPLE_DESCRIPTORS and 2 * (probe.fileno() + more) <= soft:
            return
    needed = psutil.Process().num_fds() + more
    if 2 * needed > soft:
        raised = min(max(2 * needed, AMPLE_DESCRIPTORS), hard)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, limits[1]))
            soft = raised
    if needed > soft:
        raise InputError(
            f"{work} needs about {needed:,} open files and the limit is {soft:,}; raise `ulimit -Hn`, or {remedy}."
        )
