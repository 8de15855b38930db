"""From the inputs of some lives to their margins and likelihoods, through the solver and the damage."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.problem.damage import RateDamage, Slopes, Values, integrate
from tdrcouple.problem.observations import Observation
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.grid import Grid, first_nodes
from tdrcouple.sampling.lives.instants import Instants, LifePaths, gathered, life_grid, nodes_at
from tdrcouple.sampling.scan import scanned
from tdrcouple.sampling.simulation import VALUES_IN_CACHE
from tdrcouple.sampling.trends import probe_calls

Respond = Callable[[Values], Mapping[str, Array]]
"""The solver, or what stands in for it: outputs from inputs."""

_FEWEST_STEPS = 8  # in a life, however slowly the damage grows
# Stepping in time is vectorised over lives, so it wants many; but glibc maps arrays above 32 MiB afresh each time.
_STEPPED_LIVES, _STEPPED_VALUES = 8000, 3_000_000


@dataclass(frozen=True)
class Lives:
    normals: Array
    instants: Instants
    values: dict[str, Array]
    """Inputs, outputs and damage, which broadcast to (lives, instants)."""
    margins: Array
    """(modes, lives, instants)"""
    likelihoods: Array
    """(observations, lives)"""
    first: Array
    """(modes, lives): the node by which each mode has failed or is unknown. The number of nodes means never."""

    @property
    def likelihood(self) -> Array:
        return self.likelihoods.prod(axis=0)


class LifeModel:
    """`respond` stands in for the evaluator. With `halvings`, the grid's step is halved so many times."""

    def __init__(
        self, problem: Problem, evaluator: Evaluator, respond: Respond | None = None, halvings: int = 0
    ) -> None:
        self.problem, self._reads, self.respond = problem, evaluator.reads, respond or evaluator.evaluate
        self._made_of = problem, evaluator, respond, halvings
        self._outputs = problem.mode_names.intersection(evaluator.outputs)
        self._failed_runs_fail = evaluator.failed_runs_fail and respond is None
        affordable = evaluator.cheap and not evaluator.history and evaluator.remaining > 2 * probe_calls(problem)
        self.grid: Grid = life_grid(problem, evaluator, self._probe if respond or affordable else None, halvings)
        self.paths = LifePaths(problem, evaluator, self.grid)
        self._scan = evaluator.margins if evaluator.predicts and not respond and self.grid.stride > 1 else None
        self.never = len(self.grid.times)
        survived = [each.t for each in problem.observations if each.kind == "survived" and each.outcome]
        self.survived = int(nodes_at(self.grid, max(survived))) if survived else -1
        """The last node that it is known to have survived."""
        self._drives = np.array(
            [
                [name in self.sources(mode.condition.names) for mode in problem.modes.values()]
                for name in problem.damages
            ]
        ).reshape(len(problem.damages), len(problem.modes))
        """(damages, modes)"""
        stepped = frozenset(
            name for name, each in problem.damages.items() if name in self.sources(each.formulas[1].names)
        )
        self.feeds_back = bool(self._reads & stepped and (respond is None or self._outputs & self.sources(stepped)))
        """Whether the solver is run step by step: its outputs drive damage that it reads, or may have to stop it."""
        values = _STEPPED_VALUES if problem.damages or evaluator.history else VALUES_IN_CACHE
        self.chunk = int(np.clip(values // max(self.paths.most_instants, self.paths.dimension // 4), 1, _STEPPED_LIVES))
        """The lives to evaluate at once."""

    def refined(self, halvings: int) -> "LifeModel":
        problem, evaluator, respond, already = self._made_of
        return LifeModel(problem, evaluator, respond, already + halvings)

    def sources(self, names: frozenset[str]) -> frozenset[str]:
        """These names, and all that they depend on through the solver and the damage."""
        more = names.union(
            self._reads if names & self._outputs else (),
            *(each.formulas[1].names for name, each in self.problem.damages.items() if name in names),
        )
        return names if more == names else self.sources(more)

    def lives(self, normals: Array, instants: Instants | None = None) -> Lives:
        """On a surrogate, nodes at which no failure can begin may be skipped; the values then hold no outputs."""
        instants = instants or self.paths.instants(normals)
        inputs, problem = self.paths.inputs(normals, instants), self.problem
        if not self._scan or problem.damages or problem.observations or self.paths.most_instants > self.never:
            return self.lives_of(normals, instants, inputs, self.respond)
        scan, names = self._scan, [name for name in inputs if name != "t" and np.ndim(inputs[name])]

        def at(values: list[Array], t: Array) -> Array:
            return scan({**inputs, **dict(zip(names, values, strict=True)), "t": t})

        paths = [np.broadcast_to(inputs[name], (len(normals), inputs[name].shape[-1])) for name in names]
        margins = scanned(problem, self.grid, at, paths)
        first = self.first_nodes(~(margins >= 0), instants)
        return Lives(normals, instants, inputs, margins, np.ones((0, len(normals))), first)

    def lives_of(self, normals: Array, instants: Instants, inputs: Values, respond: Respond) -> Lives:
        problem, shape = self.problem, (len(normals), instants.t.shape[1])
        values, failed_at = self._with_damage(inputs, instants, shape, respond)
        margins = np.broadcast_to(problem.margins(values), (len(problem.modes), *shape))
        for name in self._outputs:
            if (unknown := np.isnan(values[name])).any():
                margins = np.where(unknown, -np.inf if self._failed_runs_fail else np.nan, margins)
        if failed_at is not None:
            margins = np.where((np.arange(shape[1]) == failed_at[..., None]) & ~(margins < 0), -np.inf, margins)
        first = self.first_nodes(~(margins >= 0), instants)
        likelihoods = np.ones((len(problem.observations), shape[0]))
        for row, each in zip(likelihoods, problem.observations, strict=True):
            node = nodes_at(self.grid, each.t)
            if each.kind == "survived":  # a life whose outcome is unknown may have done either
                known = self.first_nodes(margins < 0, instants) if each.outcome else first
                row[:] = (problem.system.combine(known) > node) == each.outcome
                continue
            row[:] = each.likelihood(self.observed(each, values, instants))
            if (unknown := np.isnan(row)).any():
                margins = np.where(unknown[:, None] & (instants.node >= node), np.nan, margins)
                row[unknown], first = 1.0, np.where(unknown, np.minimum(first, node), first)
        return Lives(normals, instants, values, margins, likelihoods, first)

    def first_nodes(self, failed: Array, instants: Instants) -> Array:
        """(modes, lives), from (modes, lives, instants)."""
        return gathered(np.pad(instants.node, [(0, 0), (0, 1)], constant_values=self.never), first_nodes(failed).T).T

    def observed(self, observation: Observation, values: Values, instants: Instants) -> dict[str, Array]:
        """What it reads, at its time, for each life."""
        column = instants.columns[:, nodes_at(self.grid, observation.t), None]
        read = {name: np.atleast_2d(values[name]) for name in observation.names}
        return {name: (each if each.shape[1] == 1 else gathered(each, column))[:, 0] for name, each in read.items()}

    def _probe(self, inputs: Mapping[str, Array]) -> Array:
        """The margins and the rates, for the grid to resolve how they depend on t."""
        if "t" not in self._reads | self.problem.mode_names:
            return np.empty((0, 0, 0))
        values = {**inputs, **self.respond(inputs)}
        rates = [each.formulas[1](values) for each in self.problem.damages.values()]
        return np.array(np.broadcast_arrays(*self.problem.margins(values), *rates, *(-each for each in rates)))

    def _with_damage(
        self, inputs: Values, instants: Instants, shape: tuple[int, int], respond: Respond
    ) -> tuple[dict[str, Array], Array | None]:
        """Each damage, and the solver, as soon as all that it reads is known. Also what `_step` says of failures."""
        pending, failed_at = dict(self.problem.damages), None
        values, solved = {name: each for name, each in inputs.items() if name not in pending}, False
        while pending or not solved:
            if ready := [name for name, each in pending.items() if each.formulas[1].names <= values.keys()]:
                marked = np.isin(instants.node, self.grid.shown) | np.isin(instants.node, self.grid.breakpoints)
                values |= {name: pending.pop(name).summed(values, marked) for name in ready}
            elif not solved and self._reads <= values.keys():
                values, solved = {**values, **respond(values)}, True
            else:
                stepwise = self.feeds_back and not solved
                rates = {name: each for name, each in pending.items() if isinstance(each, RateDamage)}
                if not (solved or stepwise):  # those that need its outputs wait for the solver
                    rates = {k: each for k, each in rates.items() if not self._outputs & self.sources(frozenset([k]))}
                found, failed = self._step(values, rates, shape, respond if stepwise else None)
                failed_at = failed if failed_at is None else np.minimum(failed_at, failed)
                values, solved = values | found, solved or stepwise
                pending = {name: each for name, each in pending.items() if name not in rates}
        return values, failed_at

    def _step(
        self, known: Values, damages: Mapping[str, RateDamage], shape: tuple[int, int], respond: Respond | None
    ) -> tuple[dict[str, Array], Array]:
        """The states, and the instant (modes, lives) by which a mode failed between instants or its damage ran away.

        A state stops once all the modes that it drives have failed, so the solver never sees a crack longer than the
        part. But it goes on until any observation that a failed life could have given.
        """
        problem, modes = self.problem, list(self.problem.modes.values())
        drives = self._drives[[name in damages for name in problem.damages]]
        watched = [each.t for each in problem.observations if not self.sources(each.names).isdisjoint(damages)]
        until = max([each for each in watched if nodes_at(self.grid, each) > self.survived], default=-np.inf)
        driven, failed_at = np.flatnonzero(drives.any(axis=0)), np.full((len(modes), shape[0]), shape[1])

        def slopes(values: Values) -> Slopes:
            values = {**values, **respond(values)} if respond else values
            return Slopes(
                np.array([np.broadcast_to(each.rate(values), values["t"].shape) for each in damages.values()]), values
            )

        def has_stopped(values: Values, rows: Array, columns: Array) -> Array:
            for i in driven:
                if modes[i].condition.names <= values.keys():
                    failed_at[i, rows] = np.minimum(
                        failed_at[i, rows], np.where(modes[i].margin(values) < 0, columns, shape[1])
                    )
            all_failed = drives.astype(int) @ (failed_at[:, rows] == shape[1]) == 0
            return all_failed & np.asarray(drives.any(axis=1))[:, None] & (values["t"] >= until)

        times = np.broadcast_to(known["t"], shape)
        inputs, initial = {**known, "t": times}, {name: each.initial(known) for name, each in damages.items()}
        moving = {name for name, each in inputs.items() if np.shape(each)[-1:] > (1,)}
        read = self.sources(frozenset(damages)).union(
            self._reads if respond else (), *(modes[i].condition.names for i in driven)
        )
        if read.isdisjoint(moving):  # nothing changes but the damage, so the steps need not stop at every instant
            few = np.unique(np.linspace(0, shape[1] - 1, _FEWEST_STEPS + 1).round().astype(int))
            solution = integrate(
                inputs | {name: inputs[name][..., few] for name in moving}, initial, slopes, has_stopped
            )
            found, failed_at[:] = solution.at_times(times), shape[1]
        else:
            found = (solution := integrate(inputs, initial, slopes, has_stopped)).at_instants(shape)
        ran_away = (times < solution.ran_away[:, None]).sum(axis=1)
        failed_at[driven] = np.minimum(failed_at[driven], ran_away)
        return found, failed_at
