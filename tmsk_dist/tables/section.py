"""What every table of a study file has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.functional_validators import BeforeValidator

from tmsk_dist.checks import suggestion

MOST_COUNT = 10**15

Whole = Annotated[int, BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)]
Count = Annotated[Whole, Field(ge=1, le=MOST_COUNT)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Variance = Annotated[Finite, Field(ge=0)]

TOP = ""
TABLES: dict[str, type["Section"]] = {}  # by their names in the file, to say where a stray key belongs


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                homes = [name for name, table in TABLES.items() if key in table.model_fields and table is not cls]
                remedy = cls.remedy_for(key)
                if TOP in homes:
                    remedy = "it belongs at the top of the file, before any table."
                elif homes and not remedy.startswith("did"):
                    remedy = f"it belongs in [{homes[0]}]."
                raise ValueError(f"unknown key {key!r}; {remedy}")
        return given

    @classmethod
    def remedy_for(cls, key: str) -> str:
        return suggestion(key, cls.model_fields)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.model_fields_set]

    def only_with(self, needed: str, holds: bool, *keys: str) -> None:
        if not holds and (stray := self.given(*keys)):
            raise ValueError(f"{stray[0]} applies only with {needed}; remove it.")
