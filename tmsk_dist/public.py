"""Marks the classes that users hold."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(kind: Class) -> Class:
    """Pickles then name the class as `tmsk_dist.Name`, so its module is free to move."""
    kind.__module__ = "tmsk_dist"
    return kind
