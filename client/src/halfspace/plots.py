"""Estimates with error bars. Labelled groups run down the page; numbers and dates run across."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from halfspace.extras import need
from halfspace.frames import TOTAL, labelled
from halfspace.rounding import plain
from halfspace.values import Estimate

if TYPE_CHECKING:
    from halfspace.result import Result

Points = list[tuple[Any, Estimate]]

HOLLOW = "hollow: too uncertain to use"

_NUMERIC = ("integer", "number")
_CONTINUOUS = (*_NUMERIC, "date", "timestamp")


def plot(
    result: "Result", x: str | None, y: str | Sequence[str] | None, by: str | None, axes: Any
) -> Any:
    columns = result.columns
    keys = [at for at, column in enumerate(columns) if not column.estimated]
    shown = _measures(result, y)
    parting = [] if by is None else [result.position(by)]
    others = [at for at in keys if at not in parting and at not in shown]
    along = next(iter(others), None) if x is None else result.position(x)
    parting += [at for at in others if at != along]

    series: dict[str, Points] = {}
    for number, row in enumerate(labelled(result)):
        for at in shown:
            name = [plain(row[key]) for key in parting] + [columns[at].name] * (len(shown) > 1)
            points = series.setdefault(", ".join(name), [])
            if row[at] is not None:
                points.append(("" if along is None else row[along], result[number, at]))

    places = list(dict.fromkeys(place for points in series.values() for place, _ in points))
    continuous = along is not None and columns[along].type in _CONTINUOUS
    across = continuous and {None, TOTAL}.isdisjoint(places)
    if axes is None:
        height = 4 if across else min(1.2 + len(places) * (0.2 + 0.08 * len(series)), 30)
        axes = new_axes(height)
    marks = (_across if across else _down)(axes, series, places)

    measure = ", ".join(columns[at].name for at in shown)
    remark = "likely range; unchecked" if result.kind == "unchecked" else "likely range"
    if any(cell.weak for points in series.values() for _, cell in points):
        remark += f"; {HOLLOW}"
    titles = [literal(f"{measure} ({remark})"), "" if along is None else columns[along].name]
    (axes.set_ylabel if across else axes.set_xlabel)(titles[0])
    (axes.set_xlabel if across else axes.set_ylabel)(literal(titles[1]))
    if len(series) > 1:
        title = literal(", ".join(columns[at].name for at in parting))
        axes.legend(marks, [literal(name) for name in series], title=title or None)
    axes.grid(axis="y" if across else "x", alpha=0.3)
    return axes


def _measures(result: "Result", y: str | Sequence[str] | None) -> list[int]:
    usable = [at for at, c in enumerate(result.columns) if c.estimated and c.type in _NUMERIC]
    names = [y] if isinstance(y, str) else y
    shown = usable[:1] if names is None else [result.position(name) for name in names]
    if not shown or any(result.columns[at].type not in _NUMERIC for at in shown):
        raise ValueError("a plot needs a column of numbers, such as COUNT(*) or an average")
    return shown


def _across(axes: Any, series: dict[str, Points], places: list[Any]) -> list[Any]:
    if all(isinstance(place, int) for place in places):
        axes.locator_params(axis="x", integer=True)
    ordered = (sorted(points, key=lambda point: point[0]) for points in series.values())
    return [_draw(axes, points, True) for points in ordered]


def _down(axes: Any, series: dict[str, Points], places: list[Any]) -> list[Any]:
    line, gap = {place: at for at, place in enumerate(places)}, 0.6 / max(len(series), 1)
    marks = []
    for number, points in enumerate(series.values()):
        shift = gap * (number - (len(series) - 1) / 2)
        marks.append(_draw(axes, [(line[place] + shift, cell) for place, cell in points], False))
    axes.set_yticks(range(len(places)), [literal(plain(place)) for place in places])
    axes.set_ylim(max(len(places), 1) - 0.5, -0.5)
    return marks


def _draw(axes: Any, points: Points, across: bool) -> Any:
    def spots(chosen: Points) -> tuple[list[Any], list[Any]]:
        places, values = [place for place, _ in chosen], [cell.value for _, cell in chosen]
        return (places, values) if across else (values, places)

    sides = [
        [abs(cell.likely[end] - cell.value) if cell.likely else 0 for _, cell in points]
        for end in (0, 1)
    ]
    bars = {"yerr" if across else "xerr": sides if points else None}
    mark = axes.errorbar(*spots(points), fmt="o-" if across else "o", ms=4, capsize=2, **bars)
    if weak := [point for point in points if point[1].weak]:
        axes.plot(*spots(weak), "o", ms=4, mfc="white", color=mark[0].get_color(), zorder=3)
    return mark


def new_axes(height: float) -> Any:
    return need("matplotlib.pyplot").subplots(figsize=(8, height), layout="constrained")[1]


def literal(text: str) -> str:
    """Matplotlib reads what lies between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
