"""A user's Python function as the solver: calling it, and making sense of what it returns."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, Literal

import numpy as np
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from tdrcouple.plugin import (
    Adapter,
    Array,
    Options,
    SolverContext,
    SolverError,
    StudyError,
    WithFields,
    fingerprint,
    hookimpl,
    read_bytes,
    suggest,
)
from tdrcouple_adapters.common.run_by_run import count_of, points_of
from tdrcouple_adapters.python.live_function import LiveFunction
from tdrcouple_adapters.python.named_function import NamedFunction
from tdrcouple_adapters.python.sources import known_to_spawned_processes

_LARGEST_BATCH_WITH_FIELDS = 1000  # larger ones come from sampling, where fields would only fill the memory


class PythonOptions(Options):
    function: str | SkipJsonSchema[Callable[..., Any]]
    """`model.py:name` or `package.module:name`. Its arguments are named after inputs."""
    outputs: list[str] | None = None
    """The names of what it returns: the keys of a dict, or the items of a tuple in order."""
    reduce: dict[str, Literal["max", "min", "max_abs"]] = {}  # noqa: RUF012
    """For an output that is returned as an array, which of its values counts. The default is `max`."""
    vectorized: bool = False
    """It takes arrays, with one entry or row for each run."""
    cheap: bool | None = None
    """Runs are too quick to store or to spare. The default is the value of `vectorized`."""
    history: bool = False
    """It takes `t` and the processes as whole histories, and returns histories at the same times."""
    files: list[str] = []  # noqa: RUF012
    """Data files that it reads. Stored runs are not reused once one of them changes."""
    version: str | int | None = None
    """Stands for the function's code: stored runs are reused, whatever is edited, until this changes."""
    timeout: float | None = Field(None, gt=0)
    """Seconds after which a run is stopped and has failed. The function then runs in a process of its own."""


class Python(Adapter):
    """A Python function, vectorised or not."""

    name = "python"
    options_type = PythonOptions
    needs_watchdog = True

    def __init__(self, options: PythonOptions, context: SolverContext) -> None:
        if options.outputs is None and isinstance(options.function, str):
            raise StudyError('solver.outputs: list the names of what the function returns, as in ["stress"].')
        data = {context.folder / name: read_bytes(context.folder / name, "solver.files") for name in options.files}
        given = options.function
        self._function = NamedFunction(given, context, data) if isinstance(given, str) else LiveFunction(given)
        self._vectorized = options.vectorized
        self._ordered = options.outputs is not None
        self._varying = context.varying
        self.reads = _arguments(self._function.load(), context)
        self.outputs = tuple(options.outputs or context.wanted)
        if len(set(self.outputs)) < len(self.outputs):
            raise StudyError("solver.outputs: a name stands twice. Give each output its own.")
        if not self.outputs:
            raise StudyError("failure: no mode reads an output of the solver. Name one, as in 'stress > limit'.")
        for name in sorted(options.reduce.keys() - set(self.outputs)):
            raise StudyError(f"solver.reduce: '{name}' is not an output. {suggest(name, self.outputs)}")
        if options.reduce and options.history:
            raise StudyError("solver.reduce: a history has one value at each time. Remove this key.")
        self._reduce = {name: "max" for name in self.outputs if name not in context.fail_low} | options.reduce
        self._field_shapes: set[tuple[int, ...]] = set()
        self.history = options.history
        self.cheap = options.vectorized if options.cheap is None else options.cheap
        self.timeout = options.timeout
        if self.timeout and self.cheap:
            raise StudyError("solver.timeout: cheap runs go in batches and cannot be stopped. Set cheap = false.")
        code = self._function.identity() if options.version is None else {"version": str(options.version)}
        reduce = sorted(each for each in options.reduce.items() if each[1] != "max")
        self.fingerprint = fingerprint(code, self.outputs, self.history, list(data.values()), *reduce)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.timeout:  # slow imports must not count against the first run
            self._function.load()

    def evaluate(self, inputs: Mapping[str, Array]) -> Mapping[str, Any]:
        function = self._function.load()
        with known_to_spawned_processes() if isinstance(self._function, NamedFunction) else nullcontext():
            return self._call(function, inputs)

    def _call(self, function: Callable[..., Any], inputs: Mapping[str, Array]) -> Mapping[str, Any]:
        count, each = count_of(inputs, self.history), np.shape(inputs["t"]) if self.history else ()
        if self._vectorized:
            returned = function(**{name: np.array(inputs[name]) for name in self.reads})
            outputs = self._shaped(returned, (count, *each))
            self._refuse_mixed_runs(function, inputs, outputs, count)
            return outputs
        rows, raised = [], 0
        for point in points_of(inputs, self.history):
            try:
                returned = function(**{name: self._argument(name, point[name]) for name in self.reads})
            except (Exception, SystemExit) as error:  # one bad point must not fail its whole batch
                raised += 1
                if raised == count or isinstance(error, SolverError | MemoryError):
                    raise
                self.nan_means = f"the function has raised {type(error).__name__}: {error}"
                returned = dict.fromkeys(self.outputs, np.full(each, np.nan))
            rows.append(self._shaped(returned, each))
            if count > _LARGEST_BATCH_WITH_FIELDS:
                rows[-1].fields = {}
        with_fields = [name for name in self.outputs if any(row.fields.get(name) is not None for row in rows)]
        return WithFields(
            {name: [row[name] for row in rows] for name in self.outputs},
            {name: [row.fields.get(name) for row in rows] for name in with_fields},
        )

    def _refuse_mixed_runs(
        self, function: Callable[..., Any], inputs: Mapping[str, Array], outputs: WithFields, count: int
    ) -> None:
        """A field as wide as its batch may be a slip in broadcasting, or lie the wrong way. One run alone tells."""
        widths = tuple(np.shape(rows)[1] for rows in outputs.fields.values())
        if count > 1 and widths not in self._field_shapes and any(width % count == 0 for width in widths):
            alone = self._shaped(function(**{name: np.array(inputs[name][:1]) for name in self.reads}), (1,))
            for name, rows in outputs.fields.items():
                if np.isfinite(alone[name]).all() and np.shape(alone.fields.get(name, ()))[1:] != np.shape(rows)[1:]:
                    raise SolverError(
                        f"solver.function: its output '{name}' must have a value or a row for each run, and the "
                        "length of its rows changes with the number of runs. Check the shapes that it broadcasts."
                    )
        self._field_shapes.add(widths)

    def _shaped(self, returned: Any, shape: tuple[int, ...]) -> WithFields:
        """Nothing is broadcast: a largest value, taken over a batch or a history, would pass for every entry."""
        named, outputs, fields = self._named(returned), {}, {}
        for name in self.outputs:
            try:
                value = np.asanyarray(named[name])
            except ValueError:
                raise SolverError(f"solver.function: the rows of its output '{name}' differ in length.") from None
            if value.shape == () and value.dtype.kind == "f" and np.isnan(value):  # the run, or the batch, failed
                value = np.full(shape, np.nan)
            if np.ma.is_masked(value):  # rows are joined into one array later, which would drop the mask
                value = np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
            # A tuple is several outputs, of which only one was named.
            numbers = value.dtype.kind in "iuf" and not (self.history or isinstance(named[name], tuple))
            if numbers and value.shape[: len(shape)] == shape and value.size > math.prod(shape):
                fields[name] = self._field(name, np.array(value, dtype=float).reshape(*shape, -1))
                value = fields[name].min(axis=-1) if self._reduce[name] == "min" else fields[name].max(axis=-1)
            elif self._reduce.get(name) == "max_abs" and value.dtype.kind in "iuf":
                value = np.abs(value)
            if np.squeeze(value).shape != tuple(size for size in shape if size != 1):
                entries = " and ".join(["run"] * self._vectorized + ["time"] * self.history)
                expected = (
                    f"have a value for each {entries}, in the shape {shape}" if shape else "be one number or an array"
                )
                raise SolverError(f"solver.function: its output '{name}' must {expected}; found shape {value.shape}.")
            outputs[name] = value.reshape(shape)
        return WithFields(outputs, fields)

    def _field(self, name: str, values: Array) -> Array:
        if name not in self._reduce:
            raise SolverError(
                f"solver.function: its output '{name}' is an array, whose largest value may not be the worst for "
                f'the failure modes. Say which counts: reduce.{name} = "max", "min" or "max_abs".'
            )
        return np.concatenate([values, -values], axis=-1) if self._reduce[name] == "max_abs" else values

    def _argument(self, name: str, value: Array) -> Any:
        return np.array(value) if self.history and name in self._varying else value.item()

    def _named(self, returned: Any) -> Mapping[str, Any]:
        if isinstance(returned, Mapping):
            for name in sorted(set(self.outputs) - returned.keys()):
                raise SolverError(f"solver.function: it returned no '{name}'. {suggest(name, map(str, returned))}")
            return returned
        if len(self.outputs) == 1 and returned is not None:
            return {self.outputs[0]: returned}
        if self._ordered and hasattr(returned, "__len__") and len(returned) == len(self.outputs):
            return dict(zip(self.outputs, returned, strict=True))
        raise SolverError(
            f"solver.function: it must return {', '.join(self.outputs)} as a dict; it returned {repr(returned)[:60]}."
        )


def _arguments(function: Callable[..., Any], context: SolverContext) -> frozenset[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise StudyError("solver.function: its arguments have no names. Wrap it in a function of your own.") from None
    for each in parameters:
        required = each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if required and (each.name not in context.inputs or each.kind is each.POSITIONAL_ONLY):
            raise StudyError(
                f"solver.function: its argument '{each.name}' is not an input. {suggest(each.name, context.inputs)}"
            )
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return frozenset(context.inputs)
    return frozenset(each.name for each in parameters if each.name in context.inputs)


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Python]
