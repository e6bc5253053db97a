"""A calibration's status in words, for the command, a notebook and the report."""

import math
from collections.abc import Mapping
from typing import Any

from tmsk_dist.checks import listed

SHOWN_CHOICES = 12


def posterior_lines(found: Mapping[str, Any]) -> list[str]:
    lines = ["Posterior means and standard deviations, with 90% intervals:"] if found["inputs"] else []
    for name, one in found["inputs"].items():
        mean, lower, upper = (to_its_spread(one[key], one["std"]) for key in ("mean", "lower", "upper"))
        lines.append(f"  {name} = {mean} ± {one['std']:.2g} ({lower} to {upper})")
    return lines + findings(found) + ([f"Warning: {found['warning']}"] if found["warning"] else [])


def findings(found: Mapping[str, Any]) -> list[str]:
    """All but the inputs' figures and the warning."""
    lines = []
    if chances := sorted(found["choices"].items(), key=lambda pair: -pair[1])[:SHOWN_CHOICES]:
        lines.append(f"The likeliest choices: {', '.join(f'{name} ({chance:.0%})' for name, chance in chances)}.")
    for kind in ("error", "discrepancy"):
        if sizes := [f"{size:.3g} for {name}" for name, size in found[kind].items()]:
            lines.append(f"The {kind}'s standard deviation is estimated as {', '.join(sizes)}.")
    if found["uninformed"]:
        lines.append(f"The data leave the prior of {listed(found['uninformed'], 5)} nearly as it was.")
    if found["fresh_runs"]:
        wider = found["widening"] - 1
        effect = (
            f"widens the posterior by up to {wider:.0%}" if wider >= 0.01 else "has no visible effect on the posterior"
        )
        lines.append(f"The emulator was tested on {found['fresh_runs']:,} fresh runs. Its error {effect}.")
    else:
        lines.append("No fresh run has tested the emulator at this posterior; add runs for that.")
    return lines


def to_its_spread(value: float, spread: float) -> str:
    """With the digits that two of the spread's would show."""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 2 if value and spread else 6
    return f"{float(f'{value:.{min(max(digits, 1), 15)}g}'):.15g}"
