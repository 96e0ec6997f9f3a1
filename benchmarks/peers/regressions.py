"""diffprivlib's linear and logistic regression, with every term scaled by its public limits."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

# Its logistic regression is penalised. Each strength is tried, and the best one reported.
_STRENGTHS = (1.0, 10.0, 100.0)


def _scaled(columns: Reals, limits: Reals) -> tuple[Reals, Reals]:
    """From −1 to 1, and the half-width of each column."""
    halves = (limits[1] - limits[0]) / 2
    return (columns - limits.mean(axis=0)) / halves, halves


def slopes(kind: str, columns: Reals, limits: Reals, epsilon: float, strength: float) -> Reals:
    """The outcome is the last of `columns`."""
    from diffprivlib.models import LinearRegression, LogisticRegression

    scaled, halves = _scaled(columns, limits)
    x, y = scaled[:, :-1], scaled[:, -1]
    if kind == "linear":
        line = LinearRegression(epsilon=epsilon, bounds_X=(-1, 1), bounds_y=(-1, 1)).fit(x, y)
        return np.asarray(line.coef_ * halves[-1] / halves[:-1])
    norm = x.shape[1] ** 0.5
    odds = LogisticRegression(epsilon=epsilon, data_norm=norm, C=strength, max_iter=1000)
    return np.asarray(odds.fit(x, y > 0).coef_[0] / halves[:-1])


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    found: list[Any] = []
    for number, kind in enumerate(job["kinds"]):
        with np.load(folder / f"{number}.npz") as stored:
            arguments = kind, stored["columns"], stored["limits"]
        strengths = _STRENGTHS if kind == "logistic" else _STRENGTHS[:1]
        found.append(
            [[slopes(*arguments, e, s).tolist() for s in strengths] for e in job["epsilons"]]
        )
    (folder / "result.json").write_text(json.dumps({"slopes": found}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
