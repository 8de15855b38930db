"""Outputs written as formulas in the study."""

from collections.abc import Mapping

from pydantic import Field

from tdrcouple.plugin import Adapter, Array, Expression, Options, SolverContext, fingerprint, hookimpl


class AnalyticOptions(Options):
    outputs: dict[str, str | float] = Field(min_length=1)
    """An expression for each output, over the inputs, `t` and earlier outputs."""
    cheap: bool = True
    """Set false to rehearse an expensive solver: runs are stored, and `auto` spares them."""


class Analytic(Adapter):
    """Vectorised expressions."""

    name = "analytic"
    options_type = AnalyticOptions
    broadcasts = True

    def __init__(self, options: AnalyticOptions, context: SolverContext) -> None:
        self._formulas: dict[str, Expression] = {}
        for name, text in options.outputs.items():
            known = [*context.inputs, *self._formulas]
            self._formulas[name] = Expression(text, f"solver.outputs.{name}", known)
        used = frozenset().union(*(formula.names for formula in self._formulas.values()))
        self.reads = used & set(context.inputs)
        self.outputs = tuple(self._formulas)
        self.fingerprint = fingerprint(options.outputs)
        self.cheap = options.cheap

    def evaluate(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        values = dict(inputs)
        for name, formula in self._formulas.items():
            values[name] = formula(values)
        return {name: values[name] for name in self.outputs}


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Analytic]
