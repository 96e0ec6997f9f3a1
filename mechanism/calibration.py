"""The survey's last question: how far, in all, are the model's guesses from the truth?"""

from collections.abc import Sequence
from dataclasses import dataclass

from mechanism.marginals import Counts
from mechanism.tabulation import Tabulation


@dataclass(frozen=True, eq=False)
class Probe:
    """Public statistics on one tabulation, each with the model's guess at it.

    Cell c adds `coefficients[c]` times its count to statistic `statistics[c]`, and to no other.
    Statistic s adds |its value − `guesses[s]`| to the calibration's sum `sums[s]`. Replacing a row
    changes two counts by 1, so it moves all the sums together by at most twice the largest
    coefficient in size.
    """

    tabulation: Tabulation
    statistics: Counts
    coefficients: Counts
    guesses: Counts
    sums: Counts


@dataclass(frozen=True, eq=False)
class Calibration:
    """Asks for one noisy sum of errors for each of `predicted`, the sizes that the model expects.

    `systematic` is what each would be if the model's only errors were those that lean one way. It
    is answered as {"sums": [...], "sigma": ..., "predicted": [...], "systematic": [...]}.
    """

    probes: Sequence[Probe]
    predicted: Sequence[float]
    systematic: Sequence[float] = ()
