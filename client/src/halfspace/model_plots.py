"""A regression's forest plot, and survival curves with their confidence bands."""

import math
from typing import TYPE_CHECKING, Any

from halfspace.extras import need
from halfspace.models import INTERCEPT, Interval, ModelTable
from halfspace.plots import HOLLOW, literal, new_axes
from halfspace.rounding import plain

if TYPE_CHECKING:
    from halfspace.result import Result

# An interval that passes these ratios runs off the plot, so that it does not squash the others.
_RATIO_LIMITS = (1e-3, 1e3)


def forest(result: "Result", model: ModelTable, axes: Any) -> Any:
    """A line for each term but the intercept, with its figures on the right."""
    keys, term = _keys(result, model), model.positions["term"]
    lines = [
        (", ".join(plain(row[at]) for at in sorted([*keys, term])), interval)
        for row, interval in zip(result.rows, model.intervals, strict=True)
        if row[term] != INTERCEPT
    ]
    axes = axes or new_axes(1.2 + 0.3 * len(lines))
    for place, (_, (value, low, high, weak)) in enumerate(lines):
        axes.plot(_numbers([low, high]), [place, place], color="C0")
        axes.plot(_numbers([value]), [place], "s", ms=6, color="C0", mfc="white" if weak else "C0")
    axes.axvline(1 if model.is_ratio else 0, color="0.4", linewidth=0.8, linestyle="--", zorder=0)
    if model.is_ratio:
        _ratio_scale(axes)
    places = range(len(lines))
    axes.set_yticks(places, [literal(label) for label, _ in lines])
    axes.set_ylim(max(len(lines), 1) - 0.5, -0.5)
    figures = (model.figures(interval) for _, interval in lines)
    margin = axes.secondary_yaxis("right")
    margin.set_yticks(places, [f"{value} ({ends})" if ends else value for value, ends in figures])
    margin.tick_params(length=0)
    remark = f"; {HOLLOW}" if any(interval.weak for _, interval in lines) else ""
    axes.set_xlabel(literal(f"{model.heading} ({model.interval_heading}{remark})"))
    return axes


def survival_curves(result: "Result", model: ModelTable, axes: Any) -> Any:
    """A curve for each group. A value holds from its time to the next."""
    keys, time = _keys(result, model), model.positions["time"]
    curves: dict[tuple[Any, ...], list[tuple[float, Interval]]] = {}
    for row, interval in zip(result.rows, model.intervals, strict=True):
        steps = curves.setdefault(tuple(row[at] for at in keys), [(0, Interval(1, 1, 1, False))])
        if row[time] is not None:
            steps.append((row[time], interval))
    axes, drawn = axes or new_axes(4.5), []
    for steps in curves.values():
        times, intervals = zip(*sorted(steps, key=lambda step: step[0]), strict=True)
        values, lows, highs, _ = map(_numbers, zip(*intervals, strict=True))
        drawn += axes.step(times, values, where="post")
        band = {"color": drawn[-1].get_color(), "alpha": 0.2}
        axes.fill_between(times, lows, highs, step="post", linewidth=0, **band)
        axes.vlines(times[-1], lows[-1], highs[-1], linewidth=5, **band)  # the last has no width
    if keys:
        names = [literal(", ".join(map(plain, group))) for group in curves]
        axes.legend(drawn, names, title=literal(", ".join(result.columns[at].name for at in keys)))
    axes.set_xlabel(literal(result.columns[time].name))
    axes.set_ylabel(literal(f"{model.heading} ({model.interval_heading})"))
    axes.margins(x=0.01)
    axes.grid(axis="y", alpha=0.3)
    return axes


def _keys(result: "Result", model: ModelTable) -> list[int]:
    """The model's groups, and any labels that the statement added, as to tell two models apart."""
    return [
        at
        for at, column in enumerate(result.reply["columns"])
        if column.get("role") == "group" or (not column.get("role") and column["type"] == "text")
    ]


def _ratio_scale(axes: Any) -> None:
    low, high = axes.dataLim.intervalx
    low, high = max(min(low, 1), _RATIO_LIMITS[0]), min(max(high, 1), _RATIO_LIMITS[1])
    room = max((high / low) ** 0.05, 1.01)
    axes.set_xlim(low / room, high * room)
    axes.set_xscale("log")
    ticker = need("matplotlib.ticker")
    wide = ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,))
    axes.xaxis.set_major_locator(wide if high / low > 8 else ticker.MaxNLocator(8, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _numbers(values: Any) -> list[float]:
    """Matplotlib leaves a gap at a NaN."""
    return [math.nan if value is None else value for value in values]
