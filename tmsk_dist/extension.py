"""What strategies and questions share. Each is one class, whose fields are its settings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from tmsk_dist.tables.section import TABLES, Section
from tmsk_dist.variables import Variable

if TYPE_CHECKING:
    from tmsk_dist.observations.outputs import Outputs

EXTENSIONS: dict[str, type["Extension"]] = {}  # by their tables in a study file


class Extension(Section):
    """A subclass that names a `table` is known, from its import on, to study files, stores and reports."""

    table: ClassVar[str] = ""
    is_named: ClassVar[bool] = False  # whether a study may have several, as in [best.NAME]
    group: ClassVar[str] = ""  # of the store, for its answer
    variables: ClassVar[Mapping[str, Variable]] = {}  # those of its arrays that have a description
    title: ClassVar[str] = ""  # of its section of the report, which shows the answer; blank for none
    later_fields: ClassVar[tuple[str, ...]] = ()  # that a release has added; unless set, they change no stored digest

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        if vars(cls).get("table"):
            EXTENSIONS[cls.table] = TABLES[cls.table + ".NAME" * cls.is_named] = cls

    @classmethod
    def groups(cls) -> list[str]:
        """All that it writes in a store."""
        return [cls.group] if cls.group else []

    def settings(self) -> dict[str, Any]:
        return self.model_dump(exclude={name for name in self.later_fields if not getattr(self, name)})

    def needed_outputs(self, outputs: "Outputs", key: str) -> list[str]:
        """Those without which a run counts as failed.

        It is asked at the first result, and refuses outputs that do not suit. `key` is its place in the study file.
        """
        return []
