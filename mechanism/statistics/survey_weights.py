"""The mean survey weight in each bin of their column."""

import numpy as np

from mechanism.estimates import Reals

# In widths of the bin. A steeper density would put nearly all of its rows at one end.
_STEEPEST = 8


def bin_means(low: Reals, high: Reals, densities: Reals) -> Reals:
    """`low` and `high` are the least and the greatest value of each bin, in rising order.

    Weights have a long tail, where a wide bin's middle is far above its mean. So the density is
    taken to be exponential inside each bin, at the slope that its neighbours' densities show.
    """
    middles, widths = (low + high) / 2, high - low
    if len(middles) < 2:
        return middles
    slopes = np.clip(np.gradient(np.log(densities), middles) * widths, -_STEEPEST, _STEEPEST)
    slopes = np.where(np.abs(slopes) < 1e-4, 1e-4, slopes)
    return np.asarray(low + widths * (-1 / np.expm1(-slopes) - 1 / slopes))
