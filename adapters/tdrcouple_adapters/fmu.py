"""A Functional Mock-up Unit for co-simulation as a history solver, through FMPy."""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from tdrcouple.plugin import (
    Adapter,
    Array,
    Options,
    RunFailed,
    SolverContext,
    SolverError,
    StudyError,
    fingerprint,
    hookimpl,
    read_bytes,
    suggest,
)
from tdrcouple_adapters.common.run_by_run import LibraryAdapter
from tdrcouple_adapters.program.histories import on_nodes
from tdrcouple_adapters.program.run_folder import run_folder

_REAL_TYPES = ("Real", "Float32", "Float64")
_ROUNDING = 1e-6  # of a step
_LOG_LINES = 15  # in a message: half a screen


class FmuOptions(Options):
    file: str
    """An FMU for co-simulation. Its inputs and parameters take the study's inputs of the same names."""
    outputs: list[str] = Field(min_length=1)
    """The variables to record."""
    names: dict[str, str] = {}  # noqa: RUF012
    """For an input or output of the study, its name in the FMU if that differs, as in `k = "spring.c"`."""
    step: float | None = Field(None, gt=0)
    """The communication step, over which the FMU's inputs are held. The default is that of the FMU's experiment."""
    timeout: float = Field(3600, gt=0)
    """The seconds after which a run is stopped and has failed."""


class Fmu(LibraryAdapter):
    """A Functional Mock-up Unit, as Modelica tools and Simulink export."""

    name = "fmu"
    options_type = FmuOptions
    history = True
    library = "fmpy"
    step: float

    def __init__(self, options: FmuOptions, context: SolverContext) -> None:
        super().__init__(options.timeout)
        self._contents = read_bytes(context.folder / options.file, "solver.file")
        self._model = model = _description(self._contents, options.file, context.remote)
        self.step = options.step or float(getattr(model.defaultExperiment, "stepSize", None) or 0)
        if self.step <= 0:
            raise StudyError("solver.step: the FMU proposes none. Give one, short against its periods and its loads'.")
        self.outputs = tuple(dict.fromkeys(options.outputs))
        variables = {each.name: each for each in model.modelVariables}
        known = (*context.inputs, *self.outputs)
        for name in (each for each in options.names if each not in known):
            raise StudyError(f"solver.names: '{name}' is no input or output of the study. {suggest(name, known)}")
        self._names = {name: options.names.get(name, name) for name in known}
        for key, listed in (("names", options.names), ("outputs", self.outputs)):
            for name in (self._names[each] for each in listed if self._names[each] not in variables):
                raise StudyError(f"solver.{key}: the FMU has no variable '{name}'. {suggest(name, variables)}")
        matched = {name: variables[own] for name, own in self._names.items() if own in variables}
        if "t" in matched and "t" not in options.names and matched["t"].causality != "input":
            del matched["t"]  # the FMU's own clock, or a thickness
        for variable in (each for each in matched.values() if each.shape or each.type in ("String", "Binary", "Clock")):
            raise StudyError(f"solver: the FMU's '{variable.name}' is not a single number. Use another variable.")
        fed = {name: variable for name, variable in matched.items() if name in context.inputs}
        _check_feeding(fed, variables, context)
        self._signals = [name for name in fed if name in context.varying or fed[name].causality == "input"]
        self._whole = [name for name in fed if fed[name].type not in _REAL_TYPES]
        self.reads = frozenset([*fed, "t"])
        self._parameters = sorted(fed.keys() - set(self._signals))
        self.fingerprint = fingerprint(self._contents, self.step, sorted((each, self._names[each]) for each in matched))

    def _run(self, values: Mapping[str, Array]) -> dict[str, Array]:
        for name in (each for each in self._whole if np.any(values[each] % 1)):
            raise SolverError(f"inputs.{name}: the FMU's '{self._names[name]}' takes whole numbers. Give it only such.")
        nodes, log = values["t"], list[str]()
        spacing = float(np.diff(nodes).max())
        step = spacing / math.ceil(spacing / self.step - _ROUNDING)  # the study's own step may be longer
        try:
            table = self._simulate(values, step, log)
            if (end := table["time"][-1]) < nodes[-1] - _ROUNDING * step:  # FMPy returns what there is
                raise ValueError(f"it stopped at t = {end:g}, before {nodes[-1]:g}")
            histories = {name: np.array(table[self._names[name]], dtype=float) for name in self.outputs}
            for name in (each for each in self.outputs if not np.isfinite(histories[each]).all()):
                raise ValueError(f"'{name}' is not a finite number")
            return {name: on_nodes(nodes, table["time"], history) for name, history in histories.items()}
        except (SolverError, MemoryError):
            raise
        except Exception as error:  # FMPy raises plain exceptions
            raise RunFailed(f"the FMU failed: {error}", log="\n".join(log[-_LOG_LINES:])) from None

    def _simulate(self, values: Mapping[str, Array], step: float, log: list[str]) -> Any:
        import fmpy

        nodes, reached = values["t"], -math.inf
        columns = [nodes, *(np.broadcast_to(values[name], nodes.shape) for name in self._signals)]
        names = ["(time)", *(self._names[name] for name in self._signals)]

        def advances(time: float, _recorder: Any) -> bool:
            """FMPy would repeat a step that the FMU discards for ever."""
            nonlocal reached
            before, reached = reached, time
            return time > before

        def note(*arguments: Any) -> None:
            log.append((arguments[-1] or b"").decode(errors="replace"))

        with run_folder() as run:  # which is removed even if this process is killed
            folder = str(fmpy.extract(io.BytesIO(self._contents), run.path))
            instance = fmpy.instantiate_fmu(folder, self._model, "CoSimulation", logger=note)
            try:
                return fmpy.simulate_fmu(
                    folder,
                    model_description=self._model,
                    fmu_instance=instance,
                    start_time=nodes[0],
                    stop_time=nodes[-1],
                    output_interval=step,
                    start_values={self._names[name]: values[name].item() for name in self._parameters},
                    input=np.array(list(zip(*columns, strict=True)), dtype=[(name, float) for name in names]),
                    output=list({self._names[name] for name in self.outputs}),
                    step_finished=advances,
                    set_stop_time=False,  # the last step may pass it by a rounding error, which an FMU must refuse
                )
            finally:
                instance.freeInstance()


def _description(contents: bytes, file: str, remote: bool) -> Any:
    import fmpy

    try:
        model = fmpy.read_model_description(io.BytesIO(contents), validate=False)
        platforms = fmpy.supported_platforms(io.BytesIO(contents))
    except Exception as error:
        raise StudyError(f"solver.file: {file} is no FMU that can be read ({error}). Export it again.") from None
    if model.coSimulation is None:
        raise StudyError(f"solver.file: {file} has no solver of its own. Export it for co-simulation.")
    if not remote and fmpy.platform not in platforms:
        raise StudyError(f"solver.file: {file} has no binary for {fmpy.platform}. Export it for that platform.")
    return model


def _check_feeding(fed: Mapping[str, Any], variables: Mapping[str, Any], context: SolverContext) -> None:
    """FMPy leaves a variable that it cannot feed at its start value, and the structure would go without its load."""
    targets = [variable.name for variable in fed.values()]
    for name, variable in fed.items():
        own = f"inputs.{name}: the FMU's '{variable.name}'"
        if targets.count(variable.name) > 1:
            raise StudyError(f"{own} would take two inputs. Mend solver.names.")
        if variable.causality == "input":
            continue
        if variable.variability == "constant" or not (variable.causality == "parameter" or variable.initial == "exact"):
            raise StudyError(f"{own} cannot be set. Export it as a parameter, or give the input another name.")
        if name in context.varying and (variable.causality, variable.variability) != ("parameter", "tunable"):
            raise StudyError(f"{own} cannot change with time. Export it as an input, or give it a random variable.")
    for name, variable in variables.items():
        if variable.causality == "input" and variable.type != "String" and name not in targets:
            raise StudyError(
                f"solver: nothing feeds the FMU's input '{name}'. Add it to [inputs], as a constant if need be, "
                f'or match it, as in names.load = "{name}".'
            )


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Fmu]
