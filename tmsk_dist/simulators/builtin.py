"""The simulators that a study names with `builtin`, described without importing any of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError


@dataclass(frozen=True)
class Builtin:
    target: str  # "module:Class"
    lower: float  # the paper's bounds, the same for every input
    upper: float
    options: tuple[str, ...]
    file_options: tuple[str, ...] = ()  # paths, which a study gives relative to its own file
    has_gradient: bool = False


BUILTINS: dict[str, Builtin] = {
    "schwefel": Builtin("tmsk_dist.simulators.functions:Schwefel", -1.0, 1.0, ("zeta",)),
    "griewank": Builtin("tmsk_dist.simulators.functions:Griewank", -4.0, 4.0, ("zeta",)),
    "production-line": Builtin(
        "tmsk_dist.simulators.production_line:ProductionLine",
        0.0,
        2.0,
        ("arrival_rate", "capacity", "horizon", "revenue", "fixed_cost", "rate_cost"),
    ),
    "linear-program": Builtin(
        "tmsk_dist.simulators.linear_program:LinearProgram", 0.0, 1.0, ("path", "noise_variance"), ("path",), True
    ),
}


def check_options(name: str, options: Mapping[str, Any]) -> None:
    for key in options:
        if key not in (valid := BUILTINS[name].options):
            raise InputError(f"The built-in {name} has no option {key!r}; {suggestion(key, valid)}")


def input_names(name: str, options: Mapping[str, Any]) -> list[str] | None:
    """The inputs that the simulator itself fixes, or None where it takes any number of them."""
    if name != "linear-program":
        return None
    from tmsk_dist.simulators.mps import row_names  # HiGHS loads only for a study that uses it

    return row_names(options.get("path"))
