"""A result as a table, for a terminal and for a notebook."""

from html import escape
from typing import TYPE_CHECKING, NamedTuple

from halfspace.rounding import ends, figure, margin, percent, plain
from halfspace.text import aligned, printable

if TYPE_CHECKING:
    from halfspace.result import Result

MOST_ROWS = 60
WEAK = "* Too uncertain to use."

_KINDS = {
    "easy": "The model's estimate, checked (easy)",
    "hard": "Measured with noise (hard)",
    "direct": "Bought, with noise (direct)",
    "repeat": "Given before (repeat)",
    "unchecked": "The model's estimate, with no guarantee (unchecked)",
}


class Strip(NamedTuple):
    """One printed column."""

    heading: str
    cells: list[str]
    right: bool = False
    faint: bool = False


def strips(result: "Result", most: int | None = None, guaranteed: bool = False) -> list[Strip]:
    found = []
    for at, column in enumerate(result.columns):
        cells = [result[row, at] for row in range(len(result))[:most]]
        numeric = column.type in ("integer", "number")
        if not column.estimated:
            found.append(Strip(column.name, [plain(cell.value) for cell in cells], numeric))
            continue
        values = [figure(cell.value, cell.likely) for cell in cells]
        ranges = [f"{margin(cell.value, cell.likely)}{' *' if cell.weak else ''}" for cell in cells]
        found.append(Strip(column.name, _by_point(values) if numeric else values, numeric))
        found.append(Strip("likely", ranges, faint=True))
        if guaranteed and any(cell.interval for cell in cells):
            bounds = [" to ".join(ends(*c.interval)) if c.interval else "" for c in cells]
            found.append(Strip("guaranteed", bounds, faint=True))
    return found


def _by_point(figures: list[str]) -> list[str]:
    """Padded so that, set to the right, their decimal points line up."""
    tails = [len(each) - len(each.partition(".")[0]) for each in figures]
    longest = max(tails, default=0)
    return [each + " " * (longest - tail) for each, tail in zip(figures, tails, strict=True)]


def table(columns: list[Strip]) -> str:
    rows = zip(*([strip.heading, *strip.cells] for strip in columns), strict=True)
    return aligned(list(rows), [at for at, strip in enumerate(columns) if strip.right])


def standing(kind: str) -> str:
    """What stands behind the figures."""
    return f"{_KINDS.get(kind, kind.capitalize())}."


def bill(cost: float, remaining: float) -> str:
    paid = f"This cost {percent(cost)} of the budget" if cost else "This cost nothing"
    return f"{paid}; the dataset has {percent(remaining)} left."


def _footnotes(result: "Result", most: int | None) -> list[str]:
    lines = []
    if most is not None and len(result) > most:
        lines.append(f"The first {most:,} of {len(result):,} rows.")
    if any(map(any, result.weak[:most])):
        lines.append(WEAK)
    if any(column.estimated for column in result.columns):
        left = result.budget_remaining
        lines.append(
            standing(result.kind) + ("" if left is None else f" {bill(result.cost, left)}")
        )
    return lines


def text(result: "Result", most: int | None, guaranteed: bool) -> str:
    warnings = [f"Warning: {printable(warning)}" for warning in result.warnings]
    body = table(strips(result, most, guaranteed))
    return "\n".join([*warnings, body, *_footnotes(result, most)])


def html(result: "Result") -> str:
    columns = strips(result, MOST_ROWS)

    def row(tag: str, cells: tuple[str, ...]) -> str:
        return "".join(
            f'<{tag} style="{_style(strip)}">{_escaped(cell)}</{tag}>'
            for strip, cell in zip(columns, cells, strict=True)
        )

    head, *body = zip(*([strip.heading, *strip.cells] for strip in columns), strict=True)
    return "".join(
        [
            '<div class="tex2jax_ignore mathjax_ignore">',
            *(f"<p><b>Warning:</b> {_escaped(warning)}</p>" for warning in result.warnings),
            f"<table><thead><tr>{row('th', head)}</tr></thead><tbody>",
            *(f"<tr>{row('td', cells)}</tr>" for cells in body),
            "</tbody></table>",
            f"<p><small>{_escaped(' '.join(_footnotes(result, MOST_ROWS)))}</small></p></div>",
        ]
    )


def _style(strip: Strip) -> str:
    side = "right" if strip.right else "left"
    return f"text-align: {side}" + ("; opacity: 0.7" if strip.faint else "")


def _escaped(cell: str) -> str:
    return escape(printable(cell.rstrip()))
