"""An output's value, from the tables that ccx printed."""

from collections.abc import Callable, Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.calculix.buckled_modes import deck_for_matrices, skipped_modes
from tdrcouple_adapters.calculix.dat import FREQUENCIES, PrintedTable
from tdrcouple_adapters.calculix.frd import nodal_stresses, nodes_of
from tdrcouple_adapters.calculix.named_output import NamedOutput
from tdrcouple_adapters.calculix.nodal_loads import deck_for_loads
from tdrcouple_adapters.calculix.outline import Step
from tdrcouple_adapters.calculix.requests import Request
from tdrcouple_adapters.common.components import AXES, REDUCTIONS, Reading, component_of, reduced
from tdrcouple_adapters.program.histories import on_nodes

Solved = tuple[Sequence[PrintedTable], Path]
"""A job's tables, and its path without a suffix."""

_EIGENVALUE_COLUMN, _CYCLES_COLUMN = 1, -2
_SAME_TIME = 1e-6  # relative, since a .dat file has 7 digits


def read_output(
    request: Request, jobs: Sequence[Solved], solve: Callable[[str], Solved], nodes: Array | None
) -> Reading:
    """A number, or given the `nodes` of a history, its value at each. Raises ValueError.

    The increments of several `jobs` are merged. `solve` runs a further deck.
    """
    if request.kind is None:
        value = _frequency(request, jobs[0][0], solve)
        return Reading(value if nodes is None else np.full(len(nodes), value))
    loads = _tables(request, solve(deck_for_loads(request)))[-1] if request.loaded else 0.0
    times, readings = np.empty(0), list[Reading]()
    for job in jobs:
        own = np.array([block.time for block in _printed(request, request.step, job[0])])
        found = [_over_set(request.scale * (rows - loads), request.options) for rows in _tables(request, job)]
        new = _not_among(own, times)
        times, readings = np.append(times, own[new]), [*readings, *compress(found, new)]
    order = np.argsort(times, kind="stable")
    times, readings = times[order], [readings[place] for place in order]
    if not request.needs_times:
        return _over_time(readings, request.options)
    values = np.array([each.value for each in readings])
    *before, _ = request.printed_in
    start = _printed(request, before[0], jobs[0][0])[-1].time if before else 0.0
    if nodes is None:
        return Reading(np.average(values, weights=np.diff(times, prepend=start)))
    return Reading(on_nodes(nodes, times - start + nodes[0], values))


def _over_time(increments: Sequence[Reading], options: NamedOutput) -> Reading:
    """The largest over time of the largest over the set has a field: each member's own largest. So has the least."""
    if (over_time := options.over_time or "last") == "last":
        return increments[-1]
    value = REDUCTIONS[over_time](np.array([each.value for each in increments]))
    is_a_size = options.reduce == "max_abs" or (options.reduce in (None, "max") and not options.has_a_sign)
    direction = "max" if over_time == "max_abs" and is_a_size else over_time
    fields = [each.field for each in increments if each.field is not None]
    if direction != ("min" if options.reduce == "min" else "max") or len(set(map(len, fields))) != 1:
        return Reading(value)
    return Reading(value, (np.max if direction == "max" else np.min)(fields, axis=0))


def _not_among(times: Array, known: Array) -> Array:
    return np.searchsorted(known, times * (1 - _SAME_TIME)) == np.searchsorted(known, times * (1 + _SAME_TIME))


def _frequency(request: Request, blocks: Sequence[PrintedTable], solve: Callable[[str], Solved]) -> Array:
    tables = [block.rows for block in blocks if block.quantity == FREQUENCIES]
    steps = [step for step in request.outline.steps if step.procedure.keyword == "FREQUENCY"]
    if len(tables) != len(steps):
        raise ValueError(f"ccx printed {len(tables)} tables of frequencies for {len(steps)} step(s)")
    rows, mode = tables[steps.index(request.step)], int(request.options.target)
    if request.preloaded:
        mode -= skipped_modes(request, rows[:, _EIGENVALUE_COLUMN], solve(deck_for_matrices(request))[1])
        if mode < 1:
            return np.array(0.0)
    if len(values := rows[rows[:, 0] == mode, _CYCLES_COLUMN]) != 1:
        raise ValueError(f"mode {request.options.target} is not among the {len(rows)} frequencies that the step gave")
    return values[0]


def _printed(request: Request, step: Step, blocks: Sequence[PrintedTable]) -> list[PrintedTable]:
    if not (printed := [block for block in blocks if block.set == request.set_name(step)]):
        raise ValueError(
            f"ccx printed no {request.options.quantity} for {request.options.target} in step {step.number}"
        )
    return printed


def _tables(request: Request, job: Solved) -> list[Array]:
    """The components at each increment. A member that the set lists twice counts once, and an idle node not at all."""
    printed, frd = _printed(request, request.step, job[0]), job[1].with_suffix(".frd")
    idle = list(request.region.idle)
    tables = [block.rows[~np.isin(block.rows[:, 0], idle)] for block in printed]
    if request.nodal_stress:
        text = frd.read_text("latin-1") if frd.exists() else ""
        members = np.unique(tables[0][:, 0])
        nodes = members if request.kind == "NSET" else nodes_of(text, members)
        tables = nodal_stresses(text, request.step.number, nodes)
        if len(tables) != len(printed):
            raise ValueError(f"{frd.name} has stresses for {len(tables)} of {len(printed)} increments")
        return tables
    labels = 1 if request.kind == "NSET" else 2
    return [rows[np.unique(rows[:, :labels], axis=0, return_index=True)[1], labels:] for rows in tables]


def _over_set(rows: Array, options: NamedOutput) -> Reading:
    if options.quantity == "reaction" and not options.reduce:
        rows = rows.sum(axis=0, keepdims=True)
    rows, default = (rows, "mises") if options.quantity == "stress" else (rows[:, : len(AXES)], None)
    values = component_of(rows, options.component or default)
    return reduced(values, options.reduce or "max")
