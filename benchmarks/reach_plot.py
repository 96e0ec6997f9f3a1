"""python -m benchmarks.reach_plot REACH_JSON PICTURE"""

import argparse
import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.reach import CASES, answered, case_name, middle, runs_of
from benchmarks.reach_runs import Method

_BARS: dict[Method, tuple[str, str]] = {
    "laplace": ("Laplace", "#7a46b8"),
    "gaussian": ("Gaussian", "#b4530a"),
    "no survey": ("median loop, no survey", "#8db2c9"),
    "median": ("median", "#14618f"),
}


def draw(result: dict[str, Any], picture: Path) -> None:
    cases = [case for case in CASES if runs_of(result, case, "median")]
    figure = Figure(figsize=(9, 1.3 + 0.95 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for place, (method, (label, colour)) in enumerate(_BARS.items()):
        runs = [runs_of(result, case, method) for case in cases]
        heights = [row + 0.21 * (place - 1.5) for row in range(len(cases))]
        counts = [middle(each)["answered"] for each in runs]
        bars = axes.barh(heights, counts, 0.19, color=colour, label=label)
        axes.bar_label(bars, list(map(answered, runs)), padding=4, fontsize=8)
    axes.set_yticks(range(len(cases)), [", ".join(case_name(case)) for case in cases])
    axes.set(xscale="log", xlim=(10, 3e7))
    axes.set_xlabel("Distinct queries answered on one budget (≥: the run was stopped, not refused)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(_BARS), frameon=False)
    figure.savefig(picture, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.reach_plot")
    parser.add_argument("results", type=Path, help="the reach.json of a run")
    parser.add_argument("picture", type=Path)
    options = parser.parse_args()
    draw(json.loads(options.results.read_text())["result"], options.picture)
