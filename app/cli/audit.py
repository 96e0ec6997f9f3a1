"""The `audit` command. It makes up its own tables, and needs no server and no data."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.errors import Failure

if TYPE_CHECKING:
    from mechanism.audit.suite import Check

_TITLES = {
    "exact": "Exact: an upper bound on delta, against the worst analyst",
    "ledger": "Ledger: the true cost of the noise drawn, over what was charged",
    "empirical": "Empirical: a lower confidence bound on epsilon",
    "accuracy": "Accuracy: a lower confidence bound on the share of runs with a wrong answer",
}


def audit(
    quick: Annotated[bool, typer.Option("--quick", help="Fewer runs: a minute or two.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the checks as JSON.")] = False,
) -> None:
    """Test the privacy and accuracy promises on this installation. Takes several minutes."""
    import numpy as np
    from rich.console import Console

    from mechanism.audit import suite
    from mechanism.privacy.noise import SecureNoise

    effort = suite.QUICK if quick else suite.LONG
    checks = []
    with Console(stderr=True).status("Auditing") as status:
        for check in suite.checks(effort, SecureNoise(), np.random.default_rng()):
            checks.append(check)
            status.update(f"Auditing: {len(checks)} checks done")
    failed = [check for check in checks if not check.passed]
    if as_json:
        listed = [_as_json(check) for check in checks]
        print(json.dumps({"passed": not failed, "checks": listed}, indent=2))
    else:
        _print_tables(checks)
    if failed:
        lines = [f"- {check.method}, {check.subject}: {_result(check)}" for check in failed]
        raise Failure("\n".join([f"{len(failed)} of {len(checks)} checks failed:", *lines]))


def _as_json(check: "Check") -> dict[str, object]:
    """JSON has no infinity, which is the cost of a leak that no charge could cover."""
    figure = check.figure if math.isfinite(check.figure) else None
    return {**check._asdict(), "figure": figure, "passed": check.passed}


def _print_tables(checks: Sequence["Check"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(highlight=False, markup=False)
    for method, title in _TITLES.items():
        table = Table("subject", "figure", "limit", "result", "note", box=box.SIMPLE_HEAD)
        for check in checks:
            if check.method == method:
                table.add_row(
                    f"planted: {check.subject}" if check.fault else check.subject,
                    f"{check.figure:.3g}",
                    f"{check.limit:.3g}",
                    _result(check),
                    check.note,
                    style=None if check.passed else "bold red",
                )
        console.print(title, style="bold")
        console.print(table)
    console.print(f"{sum(check.passed for check in checks)} of {len(checks)} checks passed.")


def _result(check: "Check") -> str:
    if check.fault:
        return "caught" if check.passed else "MISSED"
    return "holds" if check.passed else "BROKEN"
