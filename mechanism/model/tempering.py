"""How far to trust a measured marginal over the belief that columns are independent."""

import numpy as np

from mechanism.marginals import Measurement

_USUAL = 400.0
_STRENGTHS = np.geomspace(10, 1e5, 30)


def tempering(measurement: Measurement, rows: int) -> float:
    """How many records' worth of that belief the measurement is weighed against.

    A pair that looks independent, but for its noise, is weighed against more, so that less of the
    noise is fitted. Under a belief of strength k, a cell of share p strays from independence with
    variance p / k; this estimates k, and goes halfway to it from the usual value.
    """
    shape = [axis.size for axis in measurement.marginal.axes]
    if len(shape) != 2:
        return _USUAL / 4 if len(shape) == 1 else _USUAL
    shares = np.array(measurement.counts, np.float64).reshape(shape) / rows
    noise = (measurement.sigma / rows) ** 2
    margins = [np.clip(shares.sum(axis=axis), noise**0.5 / 10, 1) for axis in (1, 0)]
    independent = np.outer(*margins).ravel()
    variances = noise + independent / _STRENGTHS[:, None]
    fits = -((shares.ravel() - independent) ** 2 / variances + np.log(variances)).sum(axis=1) / 2
    strength = np.exp(np.average(np.log(_STRENGTHS), weights=np.exp(fits - fits.max())))
    return float(max(np.sqrt(_USUAL * strength), _USUAL / 4))
