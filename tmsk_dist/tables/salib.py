"""What SALib's distributions mean by their "bounds"."""

import math
from typing import Any

from tmsk_dist.errors import InputError

FORMS = {
    "unif": "lower, upper",
    "logunif": "lower, upper",
    "norm": "mean, deviation",
    "lognorm": "the logarithm's mean, its deviation",
    "triang": "start, end, the peak as a share of that range",
    "truncnorm": "lower, upper, mean, deviation",
    "weibull": "shape, scale and perhaps location",
}


def salib_input(kind: str, numbers: Any) -> dict[str, Any]:
    """With the keys of [[inputs]]."""
    try:
        match kind, [float(number) for number in numbers]:
            case "unif" | "logunif", [lower, upper]:
                return {"lower": lower, "upper": upper, "log": kind == "logunif"}
            case "norm", [mean, deviation]:
                return {"distribution": {"name": "norm", "loc": mean, "scale": deviation}}
            case "lognorm", [mean, deviation]:
                return {"distribution": {"name": "lognorm", "s": deviation, "scale": math.exp(mean)}}
            case "triang", [*start, end, peak] if len(start) < 2:
                return {"distribution": {"name": "triang", "c": peak, "loc": sum(start), "scale": end - sum(start)}}
            case "truncnorm", [lower, upper, mean, deviation]:
                return salib_input("norm", [mean, deviation]) | {"lower": lower, "upper": upper}
            case "weibull", [shape, scale, *start] if len(start) < 2:
                return {"distribution": {"name": "weibull_min", "c": shape, "scale": scale, "loc": sum(start)}}
    except (TypeError, ValueError, OverflowError):
        pass
    if kind not in FORMS:
        raise InputError(f"SALib's distributions are {', '.join(FORMS)}, but this is {kind!r:.80}; use one of them")
    raise InputError(f"SALib's {kind} takes {FORMS[kind]}; got {numbers!r:.80}")
