"""Everything that a plugin imports from the core, beside the tool kits `numerics`, `sampling` and `form`."""

from tdrcouple.arrays import Array
from tdrcouple.errors import (
    BudgetExhausted,
    Interrupted,
    RunFailed,
    SolverError,
    StudyError,
    UnsuitableMethod,
    suggest,
)
from tdrcouple.evaluation.adapter import Adapter, SolverContext, WithFields, fingerprint
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.files.table import Table, read_table
from tdrcouple.files.text import read_bytes, read_text
from tdrcouple.hookspecs import hookimpl
from tdrcouple.method import Curve, Estimate, Method, Status, Task, features_of, why_unsuitable
from tdrcouple.options import Options
from tdrcouple.problem.autoregressive import Autoregressive
from tdrcouple.problem.correlation import Correlation
from tdrcouple.problem.expression import Expression
from tdrcouple.problem.marginals import Marginal
from tdrcouple.problem.problem import Paths, Problem
from tdrcouple.problem.random_process import Process, Pulses
from tdrcouple.problem.scope import Formula, OfTime, Scope
from tdrcouple.problem.window import MOST_NODES
from tdrcouple.shared_surrogate import SharedSurrogate
from tdrcouple.study.distributions import DistributionTable
from tdrcouple.surrogates.regressor import Regressor
from tdrcouple.surrogates.stand_in import StandIn
from tdrcouple.surrogates.surrogate import Surrogate

__all__ = [
    "MOST_NODES",
    "Adapter",
    "Array",
    "Autoregressive",
    "BudgetExhausted",
    "Correlation",
    "Curve",
    "DistributionTable",
    "Estimate",
    "Evaluator",
    "Expression",
    "Formula",
    "Interrupted",
    "Marginal",
    "Method",
    "OfTime",
    "Options",
    "Paths",
    "Problem",
    "Process",
    "Pulses",
    "Regressor",
    "RunFailed",
    "Scope",
    "SharedSurrogate",
    "SolverContext",
    "SolverError",
    "StandIn",
    "Status",
    "StudyError",
    "Surrogate",
    "Table",
    "Task",
    "UnsuitableMethod",
    "WithFields",
    "features_of",
    "fingerprint",
    "hookimpl",
    "read_bytes",
    "read_table",
    "read_text",
    "suggest",
    "why_unsuitable",
]
