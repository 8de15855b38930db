"""An output's value, from the tables that ccx printed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.calculix.dat import FREQUENCIES, Block
from tdrcouple_adapters.calculix.frd import nodal_stresses, nodes_of
from tdrcouple_adapters.calculix.options import AXES, TENSOR_COMPONENTS, OutputOptions
from tdrcouple_adapters.calculix.outline import Step
from tdrcouple_adapters.calculix.requests import Request
from tdrcouple_adapters.command.fields import REDUCTIONS, component_of, von_mises
from tdrcouple_adapters.command.history import on_nodes

_CYCLES_COLUMN = -2
_AS_A_MATRIX = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


def read_output(request: Request, blocks: Sequence[Block], frd: Path, nodes: Array | None) -> Array:
    """A number, or given the `nodes` of a history, its value at each. Raises ValueError."""
    if request.kind is None:
        value = _frequency(request, blocks)
        return value if nodes is None else np.full(len(nodes), value)
    printed = _printed(request, request.step, blocks)
    values = np.array([_over_set(rows, request.options) for rows in _tables(request, printed, frd)])
    if nodes is None:
        return REDUCTIONS[request.options.over_time or "last"](values)
    *before, _ = request.printed_in
    start = _printed(request, before[0], blocks)[-1].time if before else 0.0
    return on_nodes(nodes, np.array([block.time for block in printed]) - start + nodes[0], values)


def _frequency(request: Request, blocks: Sequence[Block]) -> Array:
    tables = [block.rows for block in blocks if block.quantity == FREQUENCIES]
    if len(tables) != len(request.similar_steps):
        raise ValueError(f"ccx printed {len(tables)} tables of frequencies for {len(request.similar_steps)} step(s)")
    rows = tables[request.similar_steps.index(request.step)]
    if len(values := rows[rows[:, 0] == request.options.frequency, _CYCLES_COLUMN]) != 1:
        raise ValueError(f"mode {request.options.target} is not among the {len(rows)} frequencies that the step gave")
    return values[0]


def _printed(request: Request, step: Step, blocks: Sequence[Block]) -> list[Block]:
    if not (printed := [block for block in blocks if block.set == request.set_name(step)]):
        raise ValueError(
            f"ccx printed no {request.options.quantity} for {request.options.target} in step {step.number}"
        )
    return printed


def _tables(request: Request, printed: Sequence[Block], frd: Path) -> list[Array]:
    """The components at each increment. A member that the set lists twice counts once."""
    if request.nodal_stress:
        text = frd.read_text("latin-1") if frd.exists() else ""
        members = np.unique(printed[0].rows[:, 0])
        nodes = members if request.kind == "NSET" else nodes_of(text, members)
        tables = nodal_stresses(text, request.step.number, nodes)
        if len(tables) != len(printed):
            raise ValueError(f"{frd.name} has stresses for {len(tables)} of {len(printed)} increments")
        return tables
    labels = 1 if request.kind == "NSET" else 2
    return [block.rows[np.unique(block.rows[:, :labels], axis=0, return_index=True)[1], labels:] for block in printed]


def _over_set(rows: Array, options: OutputOptions) -> Array:
    if options.quantity == "reaction" and not options.reduce:
        rows = rows.sum(axis=0, keepdims=True)
    if options.quantity != "stress":
        values = component_of(rows[:, : len(AXES)], options.component)
    elif options.component in TENSOR_COMPONENTS:
        values = rows[:, TENSOR_COMPONENTS.index(options.component)]
    elif options.component == "principal":
        values = np.linalg.eigvalsh(rows[:, _AS_A_MATRIX])[:, -1]
    else:
        values = von_mises(rows)
    return REDUCTIONS[options.reduce or "max"](values)
