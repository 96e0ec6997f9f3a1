"""The `halfspace` command."""

import sys

import typer

from app.cli import files, serving
from app.cli.failure import Failure

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (serving.serve, serving.demo, files.schema, files.check):
    cli.command()(command)


def main() -> None:
    try:
        cli()
    except Failure as failure:
        print(failure, file=sys.stderr)
        sys.exit(failure.exit_code)
