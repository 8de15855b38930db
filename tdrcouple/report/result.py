"""The result of a run."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from tdrcouple.errors import StudyError, TdrcoupleError
from tdrcouple.files.text import read_text
from tdrcouple.files.writing import csv_text, write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


FORMAT = 1
_OF_A_PERIOD = ("period_pf", "period_lower", "period_upper", "period_beta")
_LABELS = ("time_unit", "method", "kind", "status")

Values = tuple[float | None, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The fields of `result.json` as read-only attributes, and ways to show and export them.

    A value that could not be computed is None.
    """

    format: int = FORMAT
    title: str = ""
    date: str = field(default="", compare=False)
    """The day of the run, as 2030-01-31."""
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
    period: float | None = None
    period_pf: Values = ()
    """With a `period`: failure in the one that ends at each time, given survival until its start."""
    period_lower: Values = ()
    period_upper: Values = ()
    period_beta: Values = ()
    service_life: Mapping[str, Any] | None = None
    """With a `[target]`: when pf or period_pf first exceeds it."""
    design: Mapping[str, float] | None = None
    objective: float | None = None
    """From `design`: the best values of the constants, at which the rest of the result holds, and their objective."""
    inspections: tuple[float, ...] | None = None
    replacement: float | None = None
    """From `plan`: the times of the inspections, or the age of replacement."""
    decision: Mapping[str, Any] = field(default_factory=dict)
    """The interval of that design or plan, and what it rests on."""
    calls: int
    new_calls: int
    failed_calls: int
    predictions: int = 0
    """Answers from a surrogate, which are not calls."""
    seed: int
    warnings: tuple[str, ...] = ()
    governing: Mapping[str, Any] | None = None
    """With a `[target]`: the highest of the probabilities that it limits, with its interval, time and mode."""
    assumptions: tuple[str, ...] = ()
    not_in_interval: tuple[str, ...] = ()
    """The method's own statements of both."""
    inputs: tuple[Mapping[str, Any], ...] = ()
    """The moments and quantiles of each uncertain input, at both ends of the time if it changes."""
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

    @property
    def verdict(self) -> str | None:
        """Against the `[target]`: "met", "not met" or "undecided", with any reservation, as in "met (first order)"."""
        from tdrcouple.report.verdict import verdict_of

        return str(found) if (found := verdict_of(self)) else None

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(vars(self), default=dict))

    def __repr__(self) -> str:
        status = self.status if self.kind == "estimate" else f"{self.status}, {self.kind}"
        return f"<Result {self.method}, {status}: pf({self.times[-1]:g}) = {self.pf[-1]}, {self.calls} calls>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_dict, (self.to_dict(),)

    def _repr_html_(self) -> str:
        from tdrcouple.report.page import notebook_html

        return notebook_html(self)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The text of `result.json`, also in the file at `path` if one is given."""
        rows = (f" {json.dumps(name)}: {json.dumps(value, allow_nan=False)}" for name, value in self.to_dict().items())
        return saved_text("{\n" + ",\n".join(rows) + "\n}\n", path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each reported time, as text, and in the file at `path` if one is given."""
        columns = self._columns()
        return saved_text(csv_text([columns, *zip(*columns.values(), strict=True)]), path)

    def to_dataframe(self) -> "DataFrame":
        """The table of `to_csv`, with NaN for what could not be computed. It needs pandas."""
        try:
            import pandas
        except ImportError:
            raise TdrcoupleError("to_dataframe needs pandas. Run 'pip install pandas', or use to_csv.") from None
        columns = self._columns()
        return pandas.DataFrame(columns).astype({name: float for name in columns if name not in _LABELS})

    def _columns(self) -> dict[str, Any]:
        count = len(self.times)
        return {
            "t": self.times,
            "pf": self.pf,
            "lower": self.lower,
            "upper": self.upper,
            "beta": self.beta or [None] * count,
            **{name: getattr(self, name) for name in (_OF_A_PERIOD if self.period else ())},
            **{f"pf_{name}": values for name, values in self.modes.items()},
            **{name: [getattr(self, name)] * count for name in _LABELS},
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw pf(t) with its interval and the target, on `ax` or on a new pyplot figure."""
        from tdrcouple.report import axes, charts

        charts.draw_pf(ax := axes.own_or_new(ax), self)
        return ax

    @staticmethod
    def read(path: str | os.PathLike[str]) -> "Result":
        """The result in a `result.json`."""
        try:
            data = json.loads(read_text(Path(os.path.expanduser(path))))
            if data["format"] != FORMAT:
                raise StudyError(f"{path} has format {data['format']}; this release reads {FORMAT}. Upgrade tdrcouple.")
            return _from_dict(data)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise StudyError(f"{path} is not a tdrcouple result ({error}). Name a result.json.") from None


def write_results(result: Result, folder: Path) -> None:
    """The files that a run leaves. The numbers come first, so that no fault in a picture can lose them."""
    advice = " Stored runs are not repeated."
    write_whole(folder / "result.json", result.to_json(), advice)
    write_whole(folder / "result.csv", result.to_csv(), advice)
    from tdrcouple.report.page import decision_png, pf_png, report_html  # matplotlib is slow to import

    write_whole(folder / "pf.png", pf_png(result), advice)
    if picture := decision_png(result):
        write_whole(folder / ("design.png" if result.design else "plan.png"), picture, advice)
    write_whole(folder / "report.html", report_html(result), advice)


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
        arguments = [*map(str, value.args), *(f"{name}={each}" for name, each in value.kwds.items())]
        return f"scipy.stats.{value.dist.name}({', '.join(arguments)})"
    return getattr(value, "__qualname__", None) or str(value)


def saved_text(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_whole(Path(os.path.expanduser(path)), text)
    return text


def _from_dict(data: Mapping[str, Any]) -> Result:
    return Result(**{each.name: data[each.name] for each in fields(Result) if each.name in data})
