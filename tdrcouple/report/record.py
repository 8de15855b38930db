"""What a run found, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import Any

FORMAT = 1

Values = tuple[float | None, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class Record:
    """The fields of `result.json`, read-only. A value that could not be computed is None."""

    format: int = FORMAT
    title: str = ""
    method: str
    status: str
    kind: str
    time_start: float | None = None
    time_unit: str = ""
    times: tuple[float, ...]
    pf: Values
    lower: Values
    upper: Values
    beta: Values = ()
    """The generalised reliability index, −Φ⁻¹(pf)."""
    service_life: Mapping[str, float | None] | None = None
    """With a `[target]`: when pf first exceeds it."""
    calls: int
    new_calls: int
    failed_calls: int
    predictions: int = 0
    """Answers from a surrogate, which are not calls."""
    seed: int
    warnings: tuple[str, ...] = ()
    modes: Mapping[str, Values] = field(default_factory=dict)
    curves: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    importance: Mapping[str, float] = field(default_factory=dict)
    design_point: Mapping[str, float] = field(default_factory=dict)
    history: tuple[Mapping[str, Any], ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    failed_runs: tuple[Mapping[str, Any], ...] = ()
    seconds: float = field(default=0.0, compare=False)
    solver_seconds: float = field(default=0.0, compare=False)
    """What the calls took when they were made, added up."""
    reproduce: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, _frozen(getattr(self, each.name)))

    def to_dict(self) -> dict[str, Any]:
        return {each.name: _thawed(getattr(self, each.name)) for each in fields(self)}


def _frozen(value: Any) -> Any:
    """Only what JSON holds, in containers that cannot change."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return MappingProxyType({str(key): _frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "dist"):
        return f"scipy.stats.{value.dist.name}(*{value.args}, **{value.kwds})"
    return getattr(value, "__qualname__", None) or str(value)


def _thawed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _thawed(item) for key, item in value.items()}
    return list(map(_thawed, value)) if isinstance(value, tuple) else value
