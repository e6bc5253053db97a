"""Tells a limit on a chance from one on a mean, without loading what evaluates either."""

import re

OPENING = re.compile(r"(?<![\w`])P\s*\(")


def is_chance(text: object) -> bool:
    return isinstance(text, str) and OPENING.search(text) is not None
