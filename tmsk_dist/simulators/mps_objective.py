"""An MPS file's objective. The format has no sense of its own, and HiGHS minimises where it misses a writer's."""

import logging
import re

from tmsk_dist.checks import listed
from tmsk_dist.errors import InputError

log = logging.getLogger(__name__)

_LINES = re.IGNORECASE | re.MULTILINE
# A keyword, with its value on the same line or on the next one that is not blank or a comment.
_SECTION = r"^[ \t]*{}:?(?:[ \t]*\n(?:\*.*\n)*|[ \t])+(\S+)[ \t]*$\n?"
SENSE = re.compile(_SECTION.format("OBJSENSE?"), _LINES)
OBJECTIVE_NAME = re.compile(_SECTION.format("OBJNAME"), _LINES)
SENSE_COMMENT = re.compile(r"^\*[ \t]*(?:OBJ(?:ECTIVE)?[ _]?)?SENSE[ \t:=]+(MAX|MIN)", _LINES)  # as PuLP writes it
MENTION_OF_MAXIMUM = re.compile(r"^(?:\*|NAME).*\bMAX(?:IMI[SZ]\w+|IMUM)?\b.*", _LINES)
ROWS = re.compile(r"^[ \t]*ROWS[ \t]*\n(.*?)(?=^[ \t]*COLUMNS[ \t]*$)", _LINES | re.DOTALL)
FREE_ROW = re.compile(r"^[ \t]*N[ \t]+(\S.*?)[ \t]*\n", _LINES)


def read_objective(data: bytes, path: object) -> tuple[bytes, bool]:
    """The file without its sense and with its objective as the first free row; and whether it maximises."""
    text = re.sub(r"\r\n?", "\n", data.decode("latin-1"))  # which carries any bytes through
    maximises = _maximises(text, path)
    chosen = OBJECTIVE_NAME.findall(text)
    text = OBJECTIVE_NAME.sub("", SENSE.sub("", text))
    if rows := ROWS.search(text):
        free = {match[1]: match[0] for match in FREE_ROW.finditer(rows[1])}
        objective = chosen[0] if chosen else next(iter(free), None)
        if chosen and objective not in free:
            raise InputError(f"{path}: OBJNAME must name a row of type N, but is {objective!r}; correct it.")
        if chosen:
            line = free[chosen[0]]
            text = text[: rows.start(1)] + line + f"\n{rows[1]}".replace(f"\n{line}", "\n")[1:] + text[rows.end(1) :]
        if objective is None:
            log.warning("%s has no row of type N, so its objective is 0.", path)
        elif others := [name for name in free if name != objective]:
            log.warning(
                "%s: the objective is %r; these rows of type N are not used: %s.", path, objective, listed(others)
            )
    return text.encode("latin-1"), maximises


def _maximises(text: str, path: object) -> bool:
    stated = [word.upper() for word in SENSE.findall(text)]
    senses = {word[:3] for word in stated}
    if len(senses) > 1 or not senses <= {"MAX", "MIN"}:
        raise InputError(f"{path}: OBJSENSE must be either MAX or MIN, but is {listed(stated)}; correct it.")
    comment = SENSE_COMMENT.search(text)
    if senses and comment and comment[1].upper() not in senses:
        log.warning("%s: OBJSENSE %s is followed, although a comment says otherwise.", path, stated[0])
    if senses or comment:
        return "MAX" in (senses or {comment and comment[1].upper()})
    # Some writers negate the objective and say so, and others only say what was meant.
    if mention := MENTION_OF_MAXIMUM.search(text):
        log.warning("%s is minimised, although it says %r; to maximise, add OBJSENSE MAX.", path, mention[0][:80])
    return False
