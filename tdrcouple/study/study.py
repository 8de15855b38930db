"""A study: a problem, its solver and a method, checked as far as that is possible without a run."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Never

import numpy as np

from tdrcouple.errors import StudyError, suggest
from tdrcouple.evaluation.adapter import Adapter, SolverContext
from tdrcouple.evaluation.directions import failing_low
from tdrcouple.method import Method
from tdrcouple.options import Options
from tdrcouple.problem.expression import collecting
from tdrcouple.problem.problem import Problem
from tdrcouple.registry import Registry
from tdrcouple.study.assessment import require_fit_with_solver
from tdrcouple.study.building import build_problem, require_usable_name, with_events
from tdrcouple.study.decisions import names_in
from tdrcouple.study.tables import MethodTable, SolverTable, StudyTables, split

MOST_NESTING = 32  # several times any adapter's deepest table, and far from Python's limit on recursion
TOO_DEEP = f"The study's tables or lists are nested more than {MOST_NESTING} deep. Flatten them."


class Study:
    """The arguments are the tables of a study file, as dicts.

    `time`, `inputs`, `solver` and `failure` are required. An unknown table is a StudyError, as in a file.
    An input may also be a `scipy.stats` distribution, a process's parameters may be functions,
    and `solver` may be a function whose arguments are named after inputs. Paths start at `folder`.
    `plugins` are modules or objects with hook implementations, used beside the installed ones.
    """

    def __init__(
        self,
        *,
        title: str = "",
        author: str = "",
        units: Mapping[str, str] | None = None,
        time: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        correlation: Mapping[str, Mapping[str, float | str]] | None = None,
        solver: Mapping[str, Any] | Callable[..., Any] | None = None,
        damage: Mapping[str, Mapping[str, Any]] | None = None,
        failure: Mapping[str, str] | None = None,
        system: Mapping[str, str] | None = None,
        observed: Sequence[Mapping[str, Any]] | None = None,
        target: Mapping[str, float] | None = None,
        design: Mapping[str, Any] | None = None,
        inspection: Mapping[str, Any] | None = None,
        maintenance: Mapping[str, Any] | None = None,
        method: Mapping[str, Any] | None = None,
        folder: str | os.PathLike[str] = ".",
        plugins: Iterable[object] = (),
        **unknown: Never,
    ) -> None:
        solver = {"adapter": "python", "function": solver} if callable(solver) else solver
        arguments = locals()
        tables = {name: arguments[name] for name in StudyTables.model_fields if arguments[name] is not None} | unknown
        self._definition = Definition(tables, Path(os.path.expanduser(folder)).resolve(), plugins)

    @property
    def title(self) -> str:
        return self._definition.tables.title

    @property
    def problem(self) -> Problem:
        return self._definition.problem

    def __repr__(self) -> str:
        return f"<Study {self.title!r}>"


def definition_of(study: Study) -> "Definition":
    if not isinstance(study, Study):
        raise StudyError(f"Expected a Study, found {type(study).__name__}. Read a file with tdrcouple.load().")
    return study._definition


class Definition:
    """The inside of a study, which is not public."""

    def __init__(self, tables: Mapping[str, Any], folder: Path, plugins: Iterable[object]) -> None:
        self.folder = folder
        self.tables = StudyTables.parse(copied(tables), "")
        self.registry = Registry(plugins)
        with collecting() as formulas:
            self.problem = build_problem(self.tables, folder, self.registry)
        shared, self.solver_options = split(self.tables.solver, SolverTable)
        if "adapter" not in shared:
            SolverTable.parse({k: v for k, v in self.tables.solver.items() if k.lower().startswith("ad")}, "solver")
        self.solver = SolverTable.parse(shared, "solver")
        with collecting() as solver_formulas:
            adapter = self.adapter(remote=True)
        self.names_read = self.problem.mode_names | adapter.reads
        _require_known_names(self.tables.units, {*self.problem.input_names, *adapter.outputs} - {"t"})
        self.problem = with_events(self.problem, formulas, solver_formulas)
        self.method({})

    def adapter_parts(
        self, remote: bool, options: Mapping[str, Any] | None = None
    ) -> tuple[type[Adapter], Options, SolverContext]:
        """The adapter's class and its two arguments. `options` replace the study's own."""
        problem = self.problem
        adapter_type = self.registry.adapter(self.solver.adapter)
        read = problem.mode_names | names_in(self.tables.design, self.tables.inspection)
        wanted = tuple(sorted(read.difference(problem.input_names)))
        context = SolverContext(
            folder=self.folder,
            inputs=problem.input_names,
            varying=(*problem.processes, *problem.convex, *problem.damages, "t"),
            wanted=wanted,
            fail_low=failing_low(problem, wanted),
            remote=remote,
        )
        return adapter_type, _own_options(adapter_type, options or self.solver_options, "solver", SolverTable), context

    def adapter(self, remote: bool, options: Mapping[str, Any] | None = None) -> Adapter:
        """Built anew for each run, so that it holds the files as they are then."""
        adapter_type, parsed, context = self.adapter_parts(remote, options)
        adapter = adapter_type(parsed, context)
        if unset := [name for name in ("reads", "outputs", "fingerprint") if not hasattr(adapter, name)]:
            raise StudyError(f"solver.adapter: '{adapter.name}' does not set {', '.join(unset)}. Tell its authors.")
        for name in sorted(set(adapter.reads) - set(context.inputs)):
            raise StudyError(f"solver: it reads '{name}', which is not an input. {suggest(name, context.inputs)}")
        for name in adapter.outputs:
            require_usable_name(name, "solver.outputs")
            if name in context.inputs:
                raise StudyError(f"solver.outputs.{name}: an input has this name too. Rename one of them.")
        require_fit_with_solver(self.problem, frozenset(adapter.reads), adapter.outputs, adapter.history)
        # A name, then the adapter's own digest: two adapters may well digest the same settings.
        adapter.fingerprint = f"{adapter.name}:{adapter.fingerprint}"
        return adapter

    def method(self, changes: Mapping[str, Any]) -> tuple[MethodTable, Method]:
        """The study's method, with these keys of `[method]` changed."""
        shared, own = split(changed_method_table(self.tables.method, changes), MethodTable)
        settings = MethodTable.parse(shared, "method")
        return settings, self.create_method(settings.name, own)

    def create_method(self, name: str, options: Mapping[str, Any]) -> Method:
        method_type = self.registry.method(name)
        return method_type(_own_options(method_type, options, "method", MethodTable))


def _require_known_names(units: Mapping[str, str], known: set[str]) -> None:
    for name in sorted(units.keys() - known):
        mend = "Give the unit of time as time.unit." if name in ("t", "time") else suggest(name, known)
        raise StudyError(f"units.{name}: no input, output or damage has this name. {mend}")


def copied(value: Any, depth: int = 0) -> Any:
    """Tables and lists anew, so that a study does not change with the dicts that it was made from.

    Paths and NumPy's numbers become what a study file would hold.
    """
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, Mapping | list):
        return value
    if depth >= MOST_NESTING:
        raise StudyError(TOO_DEEP)
    if isinstance(value, list):
        return [copied(each, depth + 1) for each in value]
    return {key: copied(each, depth + 1) for key, each in value.items()}


def changed_method_table(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The options in a study belong to the method that it names; another method starts from its defaults."""
    if "name" in table and changes.get("name", table["name"]) != table["name"]:
        table, _ = split(dict(table), MethodTable)
    return {**table, **changes}


def _own_options(plugin: Any, table: Mapping[str, Any], key: str, shared: type[Options]) -> Any:
    fields = plugin.options_type.model_fields
    known = {field.alias or name for name, field in fields.items()} | shared.model_fields.keys()
    for name in sorted(table.keys() - known):
        raise StudyError(f"{key}.{name}: unknown key for '{plugin.name}'. {suggest(name, known)}")
    return plugin.options_type.parse(table, key)
