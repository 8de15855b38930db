"""The hooks that a plugin implements.

A plugin is a module named in the `tdrcouple` entry-point group, with one or both of these functions
marked `@hookimpl`.
"""

from collections.abc import Sequence

import pluggy

from tdrcouple.evaluation.adapter import Adapter
from tdrcouple.method import Method

PROJECT = "tdrcouple"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def tdrcouple_methods() -> Sequence[type[Method]]:
    """The reliability methods that this plugin offers."""
    return ()


@hookspec
def tdrcouple_adapters() -> Sequence[type[Adapter]]:
    """The solver adapters that this plugin offers."""
    return ()
