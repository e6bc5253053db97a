"""The leading apostrophe that keeps a spreadsheet from running text as a formula."""

# An apostrophe is guarded so that the guard can be undone, and the last two so that the
# row is not skipped as a comment or a Markdown fence.
_GUARDED_STARTS = ("=", "+", "-", "@", "'", "#", "```")


def _needs_guard(text: str) -> bool:
    return text.startswith(_GUARDED_STARTS) or text[:1].isspace()


def guard(text: str) -> str:
    return "'" + text if _needs_guard(text) else text


def cell_text(cell: str) -> str:
    """The text that a cell stands for: without its guard, or else without surrounding spaces."""
    cell = cell.lstrip()
    if cell.startswith("'") and _needs_guard(cell[1:]):
        return cell[1:]
    return cell.rstrip()
