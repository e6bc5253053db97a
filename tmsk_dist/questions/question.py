"""A question to an emulator."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from tmsk_dist.extension import EXTENSIONS, Extension

if TYPE_CHECKING:
    import xarray as xr

    from tmsk_dist.inputs.space import Space


class Question(Extension):
    """Its docstring is its command's help, and each field is a keyword in Python, a key of its table and a flag."""

    verb: ClassVar[str] = ""  # names the model's method, and the command

    @property
    def follows_result(self) -> bool:
        """Whether it needs the strategy's answer as well as the model."""
        return False

    @abstractmethod
    def answer(self, model: Any, seed: int) -> "xr.Dataset": ...

    def stored_answer(self, model: Any, seed: int) -> "xr.Dataset":
        """What a study keeps of it. This model has the dimension `output` even for a single one."""
        return self.answer(model, seed)

    def check(self, space: "Space", key: str) -> None:
        """Refuses, before any run, what cannot be answered. `key` is its place in the study file."""


def question_kinds() -> list[type[Question]]:
    return [kind for kind in EXTENSIONS.values() if issubclass(kind, Question)]


def question_for(verb: str) -> type[Question] | None:
    return next((kind for kind in question_kinds() if kind.verb == verb), None)
