"""The `command` adapter, and the means of running a program that other adapters share."""

from tdrcouple.plugin import Adapter, hookimpl
from tdrcouple_adapters.command.adapter import Command


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Command]
