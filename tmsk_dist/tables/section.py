"""What every table of a study file has in common."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic.functional_validators import BeforeValidator

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.terms import spelt

MOST_COUNT = 10**15

Whole = Annotated[int, BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)]
Count = Annotated[Whole, Field(ge=1, le=MOST_COUNT)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Variance = Annotated[Finite, Field(ge=0)]
Value = Finite | str | bool  # of an input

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
    def checked(cls, source: str, place: str = "", /, **fields: Any) -> Self:
        """From Python objects. A refusal names the `source`, and the `place` that these fields have in a study file."""
        try:
            return cls(**fields)
        except ValidationError as error:
            raise InputError(f"{source}: {explain(error, fields, place)}") from None

    @classmethod
    def remedy_for(cls, key: str) -> str:
        return suggestion(key, cls.model_fields)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.model_fields_set]

    def only_with(self, needed: str, holds: bool, *keys: str) -> None:
        if not holds and (stray := self.given(*keys)):
            raise ValueError(f"{stray[0]} applies only with {needed}; remove it.")


def explain(error: ValidationError, document: dict[str, Any], place: str = "") -> str:
    problems = error.errors()
    # A key that takes a number or a list fails both ways; the complaint about the form that was typed is the one.
    same_key = [problem for problem in problems if problem["loc"][:2] == problems[0]["loc"][:2]]
    problem = next((p for p in same_key if not p["type"].endswith("_type")), same_key[0])
    here: Any = document
    for step in problem["loc"]:
        if isinstance(here, dict) and step in here:
            place, here = f"{place}.{step}".lstrip("."), here[step]
        elif isinstance(here, list) and isinstance(step, int):
            place, here = f"{place}[{step + 1}]", here[step]
    if problem["type"] == "missing":
        return f"{place}.{problem['loc'][-1]} is missing; add it.".lstrip(".")
    place = spelt(place)
    if problem["type"] == "value_error":
        return f"{place + ': ' if place else ''}{problem['ctx']['error']}"
    if problem["type"] == "model_type" and len(problem["loc"]) == 2 and f"{problem['loc'][0]}.NAME" in TABLES:
        return (
            f"{place} should be a table; got {problem['input']!r:.80}. Name the table, as in [{problem['loc'][0]}.a]."
        )
    rule = "should be a table" if problem["type"] == "model_type" else problem["msg"].partition(" ")[2]
    given = type(problem["input"]).__name__ if place == "cluster.options" else f"{problem['input']!r:.80}"  # no secrets
    return f"{place} {rule}; got {given}."
