"""A policy, as the flags of `plan` and `upload`."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any

import typer

from app.cli.options import number, share_option

FIELDS = ("epsilon", "delta", "accuracy", "confidence", "mechanism", "expected_queries", "m")

_PANEL = "Policy"


class MechanismName(StrEnum):
    MEDIAN = "median"
    GAUSSIAN = "gaussian"
    LAPLACE = "laplace"
    PAPER = "paper"
    PAPER_BASIC = "paper-basic"


def _flag(text: str, metavar: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=_PANEL, **more)


_EPSILON = _flag("The whole privacy budget, such as 1.", "X", parser=number)
Epsilon = Annotated[float, _EPSILON]
AnyEpsilon = Annotated[float | None, _EPSILON]
Delta = Annotated[
    float | None,
    _flag("By default 1e-6, or 0.1 / rows if less; 1e-7 for people.", "X", parser=number),
]
Accuracy = Annotated[
    float | None,
    share_option("The error bound over the rows, such as 1%. By default, planned.", _PANEL),
]
Confidence = Annotated[
    float | None, share_option("That all answers are within the bound. By default 95%.", _PANEL)
]
Mechanism = Annotated[
    MechanismName | None,
    _flag(f"One of {', '.join(MechanismName)}. By default, the recommended one.", "NAME"),
]
ExpectedQueries = Annotated[int | None, _flag("How many queries you expect.", "N", min=1)]
DatabaseSize = Annotated[int | None, _flag("For paper-basic: the paper's m.", "N", "--m", min=1)]


def read_policy(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The policy among a command's arguments."""
    return {name: flags[name] for name in FIELDS if flags[name] is not None}


def as_flags(policy: Mapping[str, Any]) -> str:
    return " ".join(
        f"--{name.replace('_', '-')} {str(policy[name]).removesuffix('.0')}"
        for name in FIELDS
        if name in policy
    )
