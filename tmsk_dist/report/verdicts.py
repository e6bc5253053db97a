"""How good each output's emulator is, in a word, and what to do about it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

GOOD_R2, ROUGH_R2 = 0.9, 0.5


class Verdict(NamedTuple):
    word: str
    tone: str  # good, fair or bad: its colour
    meaning: str
    advice: str


GOOD = Verdict(
    "Good",
    "good",
    f"The emulator explains at least {GOOD_R2:.0%} of how the output varies, and no check found a fault.",
    "Use it, if its error is small enough for your purpose.",
)
WARNED = Verdict(
    "Use with care",
    "fair",
    f"The emulator explains at least {GOOD_R2:.0%} of how the output varies, but a check gave a warning.",
    "Read that before you rely on it.",
)
ROUGH = Verdict(
    "Rough",
    "fair",
    f"The emulator explains {ROUGH_R2:.0%} to {GOOD_R2:.0%} of how the output varies.",
    "Use it for trends and to rank the inputs; add runs before you rely on single predictions.",
)
POOR = Verdict(
    "Poor",
    "bad",
    f"The emulator explains under {ROUGH_R2:.0%} of how the output varies.",
    "Do not rely on it yet: add runs, or narrow the inputs' ranges.",
)
UNCHECKED = Verdict(
    "Not checked",
    "bad",
    "Too few runs could be set against predictions, so the emulator's error is unknown.",
    "Add runs before you rely on it.",
)
CONSTANT = Verdict(
    "Constant",
    "fair",
    "Every run gave the same value, so there is nothing to emulate.",
    "If it should vary, check the simulator and the inputs' ranges.",
)
WORST_FIRST = [POOR, UNCHECKED, ROUGH, WARNED, GOOD, CONSTANT]


def verdict_of(figures: Mapping[str, Any], is_constant: bool) -> Verdict:
    """`figures` are the output's validation, from the status."""
    if is_constant:
        return CONSTANT
    if figures["rmse"] is None or figures["r2"] is None:
        return UNCHECKED
    if figures["r2"] < GOOD_R2:
        return POOR if figures["r2"] < ROUGH_R2 else ROUGH
    return WARNED if figures["warning"] else GOOD


def shared_warnings(validation: Mapping[str, Mapping[str, Any]]) -> dict[str, list[str]]:
    """Each warning once, with the outputs that have it. The commonest comes first."""
    outputs = defaultdict(list)
    for name, figures in validation.items():
        if figures["warning"]:
            outputs[figures["warning"]].append(name)
    return dict(sorted(outputs.items(), key=lambda pair: -len(pair[1])))
