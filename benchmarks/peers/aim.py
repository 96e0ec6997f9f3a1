"""AIM (McKenna, Mullins, Sheldon and Miklau, 2022) on the graphical models of the `mbi` package.

The package has the estimator but not the rounds, so those follow the paper's Algorithm 2 here. Its
neighbours add or remove a row. Ours replace one, which doubles a marginal's squared sensitivity and
a score's sensitivity, and makes the number of rows public. The workload is all triples of columns.
"""

import json
import math
import sys
import time
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Clique = tuple[int, ...]

_MEASURING = 0.9
_ROUNDS_A_COLUMN = 16
# Sampling adds little to the error of a table this many times the private one's length.
_OVERSAMPLING = 10


class Rounds:
    def __init__(self, codes: NDArray[np.uint16], shape: list[int], job: dict[str, Any]) -> None:
        import mbi

        self._mbi, self._codes, self._shape, self._job = mbi, codes, shape, job
        self._domain = mbi.Domain(tuple(map(str, range(len(shape)))), tuple(shape))
        self._rng = np.random.default_rng()
        self._measured: list[Any] = []
        self.model: Any = None
        triples = list(combinations(range(len(shape)), 3))
        self._weights = {
            clique: sum(len(set(clique) & set(triple)) for triple in triples)
            for width in (1, 2, 3)
            for clique in combinations(range(len(shape)), width)
            if math.prod(shape[column] for column in clique) <= job["most_cells"]
        }
        self._truths = {clique: self._counts(clique) for clique in self._weights}

    def run(self) -> int:
        """Spend the whole budget. Returns the number of marginals measured."""
        whole, columns = self._job["rho"], len(self._shape)
        cost = whole / (_ROUNDS_A_COLUMN * columns)
        for column in range(columns):
            self._measure((column,), (_MEASURING * cost) ** -0.5)
        left = whole - columns * _MEASURING * cost
        self._fit()
        while left > 0:
            cost = left if left < 2 * cost else cost
            left -= cost
            sigma, epsilon = (_MEASURING * cost) ** -0.5, math.sqrt(8 * (1 - _MEASURING) * cost)
            clique = self._select(sigma, epsilon, self._job["megabytes"] * (1 - left / whole))
            before = self._guess(clique)
            self._measure(clique, sigma)
            self._fit(final=left <= 0)
            if np.abs(self._guess(clique) - before).sum() <= _noise(sigma, len(before)):
                cost *= 4
        return len(self._measured)

    def sample(self, rows: int) -> NDArray[np.uint16]:
        columns = self.model.synthetic_data(rows).to_dict()
        return np.array([columns[name] for name in self._domain.attributes], np.uint16)

    def _select(self, sigma: float, epsilon: float, megabytes: float) -> Clique:
        size, known = self._mbi.junction_tree.hypothetical_model_size, list(self.model.cliques)
        most = max(megabytes, size(self._domain, known))
        allowed = [c for c in self._weights if size(self._domain, [*known, _named(c)]) <= most]
        scores = []
        for clique in allowed:
            guess = self._guess(clique)
            excess = np.abs(self._truths[clique] - guess).sum() - _noise(sigma, len(guess))
            scores.append(self._weights[clique] * excess)
        scale = 2 * 2 * max(map(self._weights.__getitem__, allowed)) / epsilon
        return allowed[int(np.argmax(scores + self._rng.gumbel(0, scale, len(scores))))]

    def _measure(self, clique: Clique, sigma: float) -> None:
        noisy = self._rng.normal(self._truths[clique], sigma)
        self._measured.append(self._mbi.LinearMeasurement(noisy, _named(clique), sigma))

    def _fit(self, final: bool = False) -> None:
        self.model = self._mbi.estimation.MirrorDescent().estimate(
            self._domain,
            self._measured,
            float(self._codes.shape[1]),
            iters=self._job["final_steps" if final else "steps"],
            warm_start=self.model,
        )
        self._factors: list[Any] = []
        for factor in map(self.model.potentials.__getitem__, self.model.cliques):
            logs = np.asarray(factor.values)
            self._factors += np.exp(logs - logs.max()), list(map(int, factor.domain.attributes))

    def _guess(self, clique: Clique) -> NDArray[np.float64]:
        """In NumPy, since JAX would compile each candidate's projection in each round."""
        from opt_einsum import contract

        table = contract(*self._factors, list(clique), optimize="greedy").ravel()
        return np.asarray(table * (self._codes.shape[1] / table.sum()))

    def _counts(self, clique: Clique) -> NDArray[np.intp]:
        shape = [self._shape[column] for column in clique]
        cells = np.ravel_multi_index(list(self._codes[list(clique)]), shape)
        return np.bincount(cells, minlength=math.prod(shape))


def _named(clique: Clique) -> tuple[str, ...]:
    return tuple(map(str, clique))


def _noise(sigma: float, cells: int) -> float:
    return math.sqrt(2 / math.pi) * sigma * cells


def main(folder: Path) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    job, codes = json.loads((folder / "job.json").read_text()), np.load(folder / "codes.npy")
    started = time.process_time()
    rounds = Rounds(codes, job["shape"], job)
    result = {"marginals": rounds.run(), "cpu_seconds": time.process_time() - started}
    np.save(folder / "sample.npy", rounds.sample(_OVERSAMPLING * codes.shape[1]))
    (folder / "result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
