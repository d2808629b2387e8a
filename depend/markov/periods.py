"""What a model does over a stretch of time, which is all that its parent needs to know."""

from typing import NamedTuple

PERFORMANCE, LOSS = "performance", "performance_loss"


class Rates(NamedTuple):
    """The failure and repair rates of a two-state model.

    Parameters
    ----------
    failure : float
        Failures per unit of time up.
    repair : float
        Repairs per unit of time down.

    Examples
    --------
    >>> import depend as dp
    >>> dp.Rates(failure=0.001, repair=0.5).repair
    0.5
    """

    failure: float
    repair: float


class Period(NamedTuple):
    up: float
    down: float
    failures: float
    repairs: float
    earned: dict[str, float]

    @property
    def rates(self) -> Rates:
        return Rates(
            self.failures / self.up if self.up else 0.0,
            self.repairs / self.down if self.down else 0.0,
        )
