"""How far to trust a measured marginal over the belief that columns are independent."""

import math

import numpy as np
from numpy.typing import NDArray

from mechanism.marginals import Measurement
from mechanism.model.bins import margins

_USUAL = 800.0
# Below this many rows to a sigma, little but the strongest dependence shows, and that is real.
_FAINT = 1000
_THINNING = 0.6
_STRENGTHS = np.geomspace(10, 1e5, 30)


def tempering(measurement: Measurement, rows: int) -> float:
    """How many records' worth of that belief the measurement is weighed against.

    A pair that looks independent, but for its noise, is weighed against more, so that less of the
    noise is fitted. Under a belief of strength k, a cell of share p strays from independence with
    variance p / k; this estimates k, and goes halfway to it from the usual value.
    """
    shape = [axis.size for axis in measurement.marginal.axes]
    usual = _USUAL * float(np.clip(rows / measurement.sigma / _FAINT, 0.05, 1) ** 0.8)
    if len(shape) != 2:
        return usual / 4 if len(shape) == 1 else usual * 2
    shares = np.array(measurement.counts, np.float64).reshape(shape) / rows
    noise = (measurement.sigma / rows) ** 2
    independent = np.outer(*(np.clip(each, noise**0.5 / 10, 1) for each in margins(shares))).ravel()
    variances = noise + independent / _STRENGTHS[:, None]
    fits = -((shares.ravel() - independent) ** 2 / variances + np.log(variances)).sum(axis=1) / 2
    strength = np.exp(np.average(np.log(_STRENGTHS), weights=np.exp(fits - fits.max())))
    return float(max(np.sqrt(usual * strength), usual / 4))


def thinning(counts: NDArray[np.float64], sigma: float) -> NDArray[np.float64]:
    """How far below its noisy count to aim in each cell of a table, given its fitted `counts`.

    A cell far emptier than independence would make it is often one that cannot occur, such as
    married children. Noise can only add rows to it, and those would all lean a mean the same way.
    """
    independent = counts.sum() * math.prod(margins(counts / counts.sum()))
    emptiness = np.maximum(1 - (counts + 0.5) / (independent + 0.5), 0)
    return np.asarray(_THINNING * emptiness**2 * sigma**2 / (counts + sigma))
