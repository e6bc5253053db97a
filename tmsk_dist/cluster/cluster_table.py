"""The study file's [cluster] table, which the environment and the command line may override."""

import os
from typing import Any, Self

from pydantic import model_validator

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.tables.section import Count, Positive, Section

PREFIX = "TMSK_CLUSTER_"
_TLS = ("tls_ca_file", "tls_cert", "tls_key")
# The keys that each place takes, beside `wait`.
_KEYS = {
    "local": ("kind", "workers", "memory_limit"),
    "running": ("address", "scheduler_file", *_TLS),
    "managed": ("kind", "workers", "options", "host", "tls", *_TLS),
}
_NEEDS = {"local": "a local cluster", "running": "address or scheduler_file", "managed": 'a kind such as "slurm"'}


class ClusterTable(Section):
    kind: str | None = None
    workers: Count | None = None
    memory_limit: str | None = None
    address: str | None = None
    scheduler_file: str | None = None
    options: dict[str, Any] = {}
    host: str | None = None
    tls: bool | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    wait: Positive = 1800.0

    @property
    def place(self) -> str:
        return _place({key: getattr(self, key) for key in self.model_fields_set})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(places := self.given("kind", "address", "scheduler_file")) > 1:
            raise ValueError(f"give one of kind, address and scheduler_file; got {' and '.join(places)}.")
        if self.kind not in (None, "local", "slurm") and not {".", ":"} & set(str(self.kind)):
            raise ValueError(
                f'kind must be "local", "slurm" or a class such as "dask_jobqueue:PBSCluster"; got {self.kind!r}.'
            )
        for key in sorted(self.model_fields_set - {"wait", *_KEYS[self.place]}):
            self.only_with(", or ".join(_NEEDS[place] for place in _KEYS if key in _KEYS[place]), False, key)
        if self.given(*_TLS) and (self.tls_ca_file is None or self.tls_cert is None or self.tls is False):
            raise ValueError("TLS with your own certificate takes both tls_ca_file and tls_cert, and no tls = false.")
        return self

    @classmethod
    def remedy_for(cls, key: str) -> str:
        remedy = suggestion(key, cls.model_fields)
        return f"{remedy} A cluster class's own arguments go in cluster.options."


def environment_overrides() -> list[str]:
    overrides = []
    for name, value in sorted(os.environ.items()):
        if name.startswith(PREFIX) and value:
            if (key := name.removeprefix(PREFIX).lower()) not in ClusterTable.model_fields:
                valid = [PREFIX + field.upper() for field in ClusterTable.model_fields]
                raise InputError(f"Unknown environment variable {name}; {suggestion(name, valid)}")
            overrides.append(f"cluster.{key}={value}")
    return overrides


def overlaid(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Changes that name another place for the work drop the settings that belonged to the former one."""
    choosing = {"kind", "address", "scheduler_file"}
    if choosing & changes.keys():
        same_class = table.get("kind") == changes.get("kind")
        kept = {"wait", *_KEYS[_place(changes)]} - choosing - (set() if same_class else {"options"})
        table = {key: value for key, value in table.items() if key in kept or key not in ClusterTable.model_fields}
    return table | changes


def _place(keys: dict[str, Any]) -> str:
    if "address" in keys or "scheduler_file" in keys:
        return "running"
    return "local" if keys.get("kind", "local") == "local" else "managed"
