"""`halfspace serve`, `demo` and `restored`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Annotated

import typer

from app.cli.errors import Exit, Failure

Port = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")]


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Server processes.")] = 1,
    pg_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Also speak PostgreSQL's protocol, on this port."),
    ] = None,
) -> None:
    """Migrate the database, then serve.

    Settings come from the environment: HALFSPACE_DATABASE_URL (default: halfspace.db in this
    folder) and HALFSPACE_ADMIN_TOKEN (default: made at the first start, and shown once).
    """
    from app import server

    with _explained():
        server.serve(host, port, workers, pg_port)


def demo(
    port: Port = 8000,
    once: Annotated[bool, typer.Option("--once", help="Stop after the example queries.")] = False,
) -> None:
    """Serve the census table from a throw-away database, and ask it a few queries."""
    from app.demo import DemoError, run_demo

    try:
        with _explained():
            run_demo(port, once)
    except DemoError as error:
        raise Failure(str(error)) from None


def restored(
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A dataset that nobody has asked since the backup."),
    ] = None,
) -> None:
    """After restoring a backup: write off the budgets that it would hand back.

    Run it with the server's HALFSPACE_DATABASE_URL and HALFSPACE_STATE_DIR, before any server
    starts. It cannot be undone. Repeats and unchecked answers go on working. Every analyst's token
    is revoked, and datasets that were deleted after the backup are deleted again.
    """
    from app.service.budget import high_water, restoring
    from app.settings import Settings
    from app.storage.opening import open_database

    with _explained():
        settings = Settings.from_environment()
        with closing(open_database(settings.database_url)) as database:
            marks = high_water.HighWater(database, settings.state_dir)
            done = restoring.recover(database, marks, keep or [])
    print(f"Budgets written off: {', '.join(done.written_off) or 'none'}")
    if done.deleted:
        print(f"Deleted again, as they were after the backup: {', '.join(done.deleted)}")
    if done.forgotten:
        print(f"Uploaded after the backup, and now listed as deleted: {', '.join(done.forgotten)}")
    revoked = ", ".join(done.revoked) or "none"
    print(f"Tokens revoked (rotate them to let analysts back in): {revoked}")
    print("Grants are as they were in the backup: check them before you restore an analyst's.")


@contextmanager
def _explained() -> Iterator[None]:
    from app.settings import SettingsError

    try:
        yield
    except SettingsError as error:
        raise Failure(str(error), Exit.USAGE) from None
