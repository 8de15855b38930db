"""The upcrossing-rate method: Rice's formula on the first-order reliability method.

Hu, Zhu and Du, "Time-dependent system reliability analysis for bivariate responses". Each limit is replaced at
each time by its tangent plane at the design point. The rate at which the inputs cross a moving plane is known,
and so are the joint rates of two planes; larger systems are bounded from the pairs. It assumes processes with a
derivative, limits that are nearly plane, and crossings that are independent.

    pf(t) = 1 − Φ(β(0))·exp(−∫ν dt),  ν = ω·φ(β)·Ψ(β'/ω)
"""

from collections.abc import Sequence

from tdrcouple.form import CrossingCounts, CrossingMethod, LinearisedLimit, Trajectory
from tdrcouple.plugin import Method, hookimpl


class Upcrossing(CrossingMethod):
    """Rice's crossing rate on FORM, with joint rates for systems; few calls, too high if failures cluster."""

    name = "upcrossing"

    def count(self, tracks: Sequence[Trajectory], linears: Sequence[LinearisedLimit]) -> CrossingCounts:
        return CrossingCounts([linear.crossings() for linear in linears])


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [Upcrossing]
