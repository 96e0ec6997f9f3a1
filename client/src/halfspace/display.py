"""A result as a table, for a terminal and for a notebook."""

from collections.abc import Callable
from html import escape
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

from halfspace.frames import TOTAL, labelled
from halfspace.models import ModelTable, caption, model_table, roles
from halfspace.rounding import ends, figure, margin, p_value, percent, plain, significant
from halfspace.text import aligned, printable
from halfspace.values import Estimate, Outcome

if TYPE_CHECKING:
    from halfspace.result import Result

MOST_ROWS = 60
WEAK = "* Too uncertain to use."
NO_ESTIMATE = Estimate(None, None, None, None, None)
"""In place of one that was refused. It prints as a gap, where an answer of None is NULL."""

_KINDS = {
    "easy": "The model's estimate, checked (easy)",
    "hard": "Measured with noise (hard)",
    "direct": "Bought, with noise (direct)",
    "repeat": "Given before (repeat)",
    "unchecked": "The model's estimate, with no guarantee (unchecked)",
}
# A model's numbers have no margin to be rounded by. Its keys are exact.
_SPELLINGS: dict[str | None, Callable[[Any], str]] = {
    "p_value": p_value,
    **dict.fromkeys(("time", "group", "df"), plain),
}


class Strip(NamedTuple):
    """One printed column."""

    heading: str
    cells: list[str]
    right: bool = False
    faint: bool = False


def strips(result: "Result", most: int | None = None, guaranteed: bool = False) -> list[Strip]:
    found, rows, model = [], range(len(result))[:most], model_table(result)
    refused = {row for row, outcome in enumerate(result.outcomes) if outcome.refusal}
    for at, (column, role) in enumerate(zip_longest(result.columns, roles(result.reply))):
        numeric = column.type in ("integer", "number")
        if model and at == model.estimate_at:
            found += _model_strips(model, most)
        elif model and role in ("ci_low", "ci_high"):
            continue
        elif column.estimated:
            cells = [NO_ESTIMATE if row in refused else result[row, at] for row in rows]
            found += estimate_strips(column.name, cells, numeric, guaranteed)
        else:
            fitted = column.type == "number" and bool(result.reply.get("models"))
            spell = _SPELLINGS.get(role, significant) if fitted else plain
            keys = (row[at] for row in labelled(result)[:most])
            texts = [key if key is TOTAL else spell(key) for key in keys]
            found.append(Strip(column.name, texts, numeric))
    if result.outcomes:
        found.append(Strip("kind", [*map(outcome_label, result.outcomes[:most])], faint=True))
    return found


def estimate_strips(
    name: str, cells: list[Estimate], numeric: bool, guaranteed: bool
) -> list[Strip]:
    values = ["" if cell is NO_ESTIMATE else figure(cell.value, cell.likely) for cell in cells]
    ranges = [f"{margin(cell.value, cell.likely)}{' *' if cell.weak else ''}" for cell in cells]
    found = [
        Strip(name, _by_point(values) if numeric else values, numeric),
        Strip("likely", ranges, faint=True),
    ]
    if guaranteed and any(cell.interval for cell in cells):
        bounds = [" to ".join(ends(*cell.interval)) if cell.interval else "" for cell in cells]
        found.append(Strip("guaranteed", bounds, faint=True))
    return found


def _model_strips(model: ModelTable, most: int | None) -> list[Strip]:
    shown = [(*model.figures(interval), interval.weak) for interval in model.intervals[:most]]
    return [
        Strip(model.heading, _by_point([value for value, _, _ in shown]), right=True),
        Strip(model.interval_heading, [bounds + " *" * weak for _, bounds, weak in shown]),
    ]


def outcome_label(outcome: Outcome) -> str:
    return (outcome.refusal.code if outcome.refusal else outcome.kind) or ""


def _by_point(figures: list[str]) -> list[str]:
    """Padded so that, set to the right, their decimal points line up."""
    tails = [len(each) - len(each.partition(".")[0]) for each in figures]
    longest = max(tails, default=0)
    return [each + " " * (longest - tail) for each, tail in zip(figures, tails, strict=True)]


def table(columns: list[Strip]) -> str:
    rows = zip(*([strip.heading, *strip.cells] for strip in columns), strict=True)
    return aligned(list(rows), [at for at, strip in enumerate(columns) if strip.right])


def bill(cost: float, remaining: float) -> str:
    paid = f"This cost {percent(cost)} of the budget" if cost else "This cost nothing"
    return f"{paid}; the dataset has {percent(remaining)} left."


def legend(result: "Result", most: int | None = None) -> list[str]:
    """What a reader of the table needs to be told beneath it."""
    lines = []
    if most is not None and len(result) > most:
        lines.append(f"The first {most:,} of {len(result):,} rows.")
    if any(map(any, result.weak[:most])):
        lines.append(WEAK)
    if result.reply.get("sampling") and not model_table(result):
        lines.append("Likely ranges include sampling error, so they speak of the population.")
    return lines + caption(result.reply)


def provenance(result: "Result") -> list[str]:
    """What stands behind the estimates, if there are any, and what they cost."""
    if not any(column.estimated for column in result.columns):
        return []
    kind, left = _KINDS.get(result.kind, result.kind.capitalize()), result.budget_remaining
    if left is None or len(result.parts) < 2:
        return [f"{kind}." if left is None else f"{kind}. {bill(result.cost, left)}"]
    paid = [
        f"{percent(each['cost'])} of {each['dataset']}" for each in result.parts if each["cost"]
    ]
    cost = ", ".join(paid) or "nothing"
    lines = [f"{kind}. This cost {cost}; the least left is {percent(left)}."]
    confidence = result.reply.get("interval_confidence")
    if confidence is not None and any(map(any, result.intervals)):
        lines.append(f"Across its datasets, guarantees hold with {percent(confidence)} confidence.")
    return lines


def _footnotes(result: "Result", most: int | None) -> list[str]:
    return [*legend(result, most), *provenance(result)]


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
