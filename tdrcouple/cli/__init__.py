"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import io
import signal
import sys
from typing import Any

import click

from tdrcouple.basics.errors import TdrcoupleError
from tdrcouple.cli.check import check
from tdrcouple.cli.compare import compare
from tdrcouple.cli.fit import fit
from tdrcouple.cli.init import init
from tdrcouple.cli.plugins import plugins
from tdrcouple.cli.run import run
from tdrcouple.cli.runs import runs
from tdrcouple.cli.schema import schema

_INTERRUPTED = 130


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a title may have letters that its encoding lacks
            sys.stdout.reconfigure(errors="replace")
        # A queueing system ends a job with SIGTERM; clean up as for Ctrl-C.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(context)
        except TdrcoupleError as error:
            click.echo(f"Error: {error}", err=True)
            context.exit(error.exit_status)
        except MemoryError:
            click.echo(
                "Error: Out of memory. Use fewer jobs or a larger time.step; finished runs are stored.", err=True
            )
            context.exit(TdrcoupleError.exit_status)
        except KeyboardInterrupt:
            click.echo("Interrupted. Finished runs are stored; the same command resumes the study.", err=True)
            context.exit(_INTERRUPTED)
        finally:
            signal.signal(signal.SIGTERM, before)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tdrcouple")
def main() -> None:
    """How likely is failure by time t? Time-dependent reliability for expensive solvers.

    Exit status: 0 converged; 3 a result that is not converged; 2 bad input or an unsuitable method;
    1 the solver could not be made to work.
    """


main.add_command(run)
main.add_command(check)
main.add_command(compare)
main.add_command(plugins)
main.add_command(runs)
main.add_command(init)
main.add_command(fit)
main.add_command(schema)
