"""How the numerics hand out independent pieces of work, without knowing who does them."""

from collections.abc import Callable, Iterable
from typing import Any

# Gives `function(shared, item)` for each item, in order.
Runner = Callable[[Callable[[Any, Any], Any], Any, Iterable[Any]], list[Any]]


def in_turn(function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> list[Any]:
    return [function(shared, item) for item in items]
