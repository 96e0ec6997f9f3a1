"""python -m benchmarks.study_plot STUDY_JSON PICTURE"""

import json
import sys
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.study import TABLES, middle

_COLOURS = "#14618f", "#2a8c5a", "#7a46b8", "#8c2a4f", "#5b6670"
_MOST_TABLES = 10_000


def draw(result: dict[str, Any]) -> Figure:
    """Gaussian noise needs no run: when k tables share a budget, their noise is √k times one's."""
    figure = Figure(figsize=(8.5, 4.8), layout="constrained")
    axes, asked = figure.subplots(), np.geomspace(1, _MOST_TABLES)
    shown = {name: result["tables"][name] for name in TABLES if name in result["tables"]}
    one = (middle(shown["census"], "one_table_sigma") or 0) * NormalDist().inv_cdf(0.975)
    axes.plot(asked, one * np.sqrt(asked), color="#b4530a", linewidth=2.5)
    axes.annotate(" Gaussian noise", (_MOST_TABLES, one * _MOST_TABLES**0.5), color="#b4530a")
    for (name, runs), colour in zip(shown.items(), _COLOURS, strict=False):
        width = middle(runs, "half_width") or 0
        own = (middle(runs, "one_table_sigma") or 0) * NormalDist().inv_cdf(0.975)
        even = (width / own) ** 2
        label = f"{name}: ±{width:.0f}; Gaussian is narrower below {even:.0f} tables"
        axes.plot([1, _MOST_TABLES], [width] * 2, color=colour, label=label)
        axes.plot([even], [width], "o", color=colour)
    axes.set(xscale="log", yscale="log", xlim=(1, _MOST_TABLES))
    axes.set(xlabel="Cross-tabs asked on one budget", ylabel="Half-width of a 95% range, in rows")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(
        title="Halfspace's likely range",
        loc="upper left",
        fontsize=9,
        frameon=False,
        alignment="left",
    )
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    draw(json.loads(Path(sys.argv[1]).read_text())["result"]).savefig(sys.argv[2], dpi=130)
