"""Chooses a method from the problem."""

from dataclasses import replace

from tdrcouple.plugin import Estimate, Method, Task, hookimpl


class Auto(Method):
    """Chooses a method."""

    name = "auto"
    solver_kinds = ("instant", "history")
    input_kinds = ("random", "convex")

    def run(self, task: Task) -> Estimate:
        name = "convex" if task.problem.convex else "monte-carlo"
        return replace(task.create(name, {}).run(task), method=name)


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [Auto]
