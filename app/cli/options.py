"""Arguments that several commands share."""

import inspect
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Annotated, Any, TypeVar

import typer

Command = TypeVar("Command", bound=Callable[..., None])

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}")


def _dataset_name(text: str | None) -> str | None:
    if text is not None and not _NAME.fullmatch(text):
        raise typer.BadParameter(
            "the dataset's name comes first. It has up to 64 letters, digits, _ . and -"
        )
    return text


def group_name(text: str | None) -> str | None:
    """Of a population or a series."""
    if text is not None and not _NAME.fullmatch(text):
        raise typer.BadParameter("a name has up to 64 letters, digits, _ . and -")
    return text


def number(text: str) -> float:
    try:
        if abs(value := float(text)) < float("inf"):
            return value
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a number")


def row_count(text: str) -> int:
    """With or without the commas that `check` prints."""
    if not re.fullmatch(r"[1-9][0-9]{0,18}|[1-9][0-9]{0,2}(,[0-9]{3}){1,6}", text):
        raise typer.BadParameter("give a whole number from 1, such as 60000")
    return int(text.replace(",", ""))


def share(text: str) -> float:
    """0.25 or 25%. Shifting the point in decimal keeps 0.7% at exactly what 0.007 reads as."""
    value = number(text.removesuffix("%"))
    if text.endswith("%"):
        value = float(Decimal(repr(value)).scaleb(-2))
    if not 0 <= value <= 1:
        raise typer.BadParameter("give a share from 0 to 1, such as 0.05, or a percentage: 5%")
    return value


def share_option(text: str, panel: str | None = None) -> Any:
    return typer.Option(parser=share, metavar="SHARE", help=text, rich_help_panel=panel)


def with_flags(flags: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Gives a command these optional flags, by name and annotation, in its `**` parameter."""

    def add(command: Any) -> Any:
        *own, _ = inspect.signature(command).parameters.values()
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in flags.items()
        ]
        command.__signature__ = inspect.Signature([*own, *added])
        command.__annotations__ |= flags
        return command

    return add


Dataset = Annotated[str, typer.Argument(callback=_dataset_name, help="The dataset's name.")]
AnyDataset = Annotated[
    str | None, typer.Argument(callback=_dataset_name, help="Without one, lists yours.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the server's reply.")]
