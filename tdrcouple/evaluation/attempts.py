"""One attempt at a solver run, wherever it takes place."""

import pickle
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import RunFailed, SolverError, TdrcoupleError, suggest
from tdrcouple.evaluation.adapter import Adapter, WithFields
from tdrcouple.evaluation.packed_field import packed_field


@dataclass(frozen=True)
class Failure:
    reason: str
    command: str = ""
    log: str = ""
    folder: str = ""
    lost: bool = False
    """The worker died, which says nothing about these inputs."""

    def describe(self, inputs: Mapping[str, Array]) -> str:
        values = ", ".join(
            f"{name} = {float(value):.6g}" if np.ndim(value) == 0 else f"{name} = (a history)"
            for name, value in inputs.items()
        )
        parts = {"inputs": values, "command": self.command, "folder": self.folder, "end of log": self.log}
        lines = [f"  {label}: " + text.strip().replace("\n", "\n    ") for label, text in parts.items() if text]
        return "\n".join([self.reason, *lines])


LOST = Failure("the worker process died during the run", lost=True)


@dataclass(frozen=True)
class Run:
    """Inputs and outputs are numbers, or for a history adapter may be arrays over time."""

    inputs: Mapping[str, Array]
    outputs: Mapping[str, Array] = field(default_factory=dict)
    failure: Failure | None = None
    seconds: float = 0.0
    attempt: int = 0
    """How many attempts at these inputs failed before this one."""
    fields: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    """By output, packed. A run that is read from the store comes without them."""

    def with_folder(self, folder: str) -> "Run":
        """This failed run, with its folder in a new place."""
        return replace(self, failure=self.failure and replace(self.failure, folder=folder))


def unpack(packed: bytes) -> Adapter:
    try:
        return pickle.loads(packed)
    except TdrcoupleError:
        raise
    except Exception as error:
        raise SolverError(
            f"A worker cannot load the solver ({type(error).__name__}: {error}). Install the same packages "
            "wherever runs take place, or name a function as 'model.py:name', which sends its file along."
        ) from None


def attempt_run(adapter: Adapter, inputs: Mapping[str, Array]) -> Run:
    """Run the solver once. Whatever goes wrong with this run alone becomes its failure."""
    started = time.perf_counter()
    shape = (1, len(inputs["t"])) if adapter.history else (1,)
    batch = {name: np.array(value, ndmin=1 if name == "t" else len(shape)) for name, value in inputs.items()}
    outputs, failure = attempt_batch(adapter, batch, shape)
    seconds = time.perf_counter() - started
    failure = failure or not_finite(adapter, outputs)
    if failure:
        return Run(inputs, failure=failure, seconds=seconds)
    values = {name: np.broadcast_to(value, shape)[0] for name, value in outputs.items()}
    return Run(inputs, values, None, seconds, fields={} if adapter.history else fields_of(adapter, outputs, 0, 1))


def attempt_batch(
    adapter: Adapter, inputs: Mapping[str, Array], shape: tuple[int, ...]
) -> tuple[dict[str, Array], Failure | None]:
    """The outputs of a batch, which broadcast to `shape`; all NaN, with the cause, if the adapter raised."""
    try:
        returned = adapter.evaluate(inputs)
    except RunFailed as failed:
        failure = Failure(failed.reason, failed.command, failed.log, failed.folder)
    except (TdrcoupleError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        log = f"{place.filename}, line {place.lineno}, in {place.name}: {place.line}"
        failure = Failure(f"the solver raised {type(error).__name__}: {error}", log=log)
    else:
        outputs = {name: _output(adapter, returned, name, shape) for name in adapter.outputs}
        return WithFields(outputs, returned.fields) if isinstance(returned, WithFields) else outputs, None
    return {name: np.full(shape, np.nan) for name in adapter.outputs}, failure


def fields_of(adapter: Adapter, outputs: Mapping[str, Array], row: int, count: int) -> dict[str, bytes]:
    """The packed fields of one run in a batch of `count`."""
    found = {}
    for name, rows in outputs.fields.items() if isinstance(outputs, WithFields) else ():
        try:
            if name not in outputs or len(rows) != count:
                raise ValueError
            output = float(np.broadcast_to(outputs[name], count)[row])
            if rows[row] is None or not np.isfinite(output):
                continue
            if output not in ((values := np.asarray(rows[row], dtype=float).ravel()).max(), values.min()):
                raise ValueError
        except (TypeError, ValueError):
            raise SolverError(
                f"The {adapter.name} solver must return the field '{name}' as a row of numbers for each run, whose "
                "largest or least is the output of that name."
            ) from None
        if values.size > 1 and (packed := packed_field(values, output)):
            found[name] = packed
    return found


def not_finite(adapter: Adapter, outputs: Mapping[str, Array]) -> Failure | None:
    names = [name for name, value in outputs.items() if not np.isfinite(value).all()]
    meaning = f" ({adapter.nan_means})" if adapter.nan_means else ""
    return Failure(f"output '{names[0]}' is not a finite number{meaning}") if names else None


def _output(adapter: Adapter, returned: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    if name not in returned:
        raise SolverError(f"The {adapter.name} solver returned no '{name}'. {suggest(name, returned)}")
    try:
        value = np.asanyarray(returned[name])
        if isinstance(value, np.ma.MaskedArray):  # what lies under a mask is not an answer
            value = np.where(value.mask, np.nan, value.data)
        if np.iscomplexobj(value):
            value = np.where(value.imag == 0, value.real, np.nan)
        np.broadcast_to(value, shape)
        return value.astype(float, copy=False)
    except (TypeError, ValueError):
        raise SolverError(
            f"The {adapter.name} solver must return '{name}' as numbers of shape {shape}, one for each "
            f"input; found {repr(returned[name])[:60]}."
        ) from None
