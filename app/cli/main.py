"""The `halfspace` command. Its modules import nothing heavy until a command runs."""

import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import halfspace
from app.cli import (
    audit,
    download,
    files,
    grant,
    history,
    plan,
    population,
    report,
    revise,
    serving,
    status,
    upload,
)
from app.cli.ask.command import ask
from app.cli.errors import Exit, Failure, exit_code, explain
from app.cli.output import note

_COMMANDS: dict[str, list[Any]] = {
    "Run a server": [serving.demo, serving.serve, serving.restored],
    "On this machine alone": [files.schema, files.check, audit.audit],
    "Use a server": [
        plan.plan,
        upload.upload,
        revise.revise,
        grant.grant,
        ask,
        status.status,
        history.history,
        download.download,
        population.population,
        report.report,
    ],
}


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                # Left to the interpreter's exit, a failed flush would print a traceback.
                sys.stdout.flush()
        except BrokenPipeError:
            _discard_output()
            raise typer.Exit(Exit.CLOSED_PIPE) from None
        except OSError as error:
            _discard_output()
            raise Failure(f"Stopped by the system: {error}.") from None


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"halfspace {version('halfspace')}")
        raise typer.Exit


cli = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for panel, commands in _COMMANDS.items():
    for command in commands:
        cli.command(rich_help_panel=panel)(command)


@cli.callback()
def _halfspace(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A differentially private query server. To see it work, run: halfspace demo

    Commands that use a server read HALFSPACE_TOKEN, and HALFSPACE_URL if it is not the default.
    """


def main() -> None:
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:  # the shell closed it
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="halfspace")
    except Failure as failure:
        note(str(failure))
        sys.exit(failure.exit_code)
    except halfspace.Error as error:
        note(explain(error))
        sys.exit(exit_code(error))
