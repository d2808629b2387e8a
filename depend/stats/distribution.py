"""What every distribution of times offers."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from depend._util import checks
from depend._util.units import Hours, hours_in, read_time
from depend.errors import InputError

Floats = NDArray[Any]


class Phases(NamedTuple):
    """A time as exponential stages: where it starts, how it moves on, and how it ends."""

    initial: Floats
    moves: Floats
    exits: Floats


class Distribution(ABC):
    """The distribution of a non-negative time. It is immutable, and equal to one with equal parameters.

    Functions of time take a number or an array. A distribution with atoms, such as `Constant`, has
    infinite density and hazard at them.

    A parameter that is a plain number is in the system's time unit. One may instead have a unit, as
    in "30 min". The distribution's own methods are then in hours, and a system in another unit
    converts it.

    Examples
    --------
    >>> import depend as dp
    >>> life = dp.Exponential(mean="1 y")
    >>> life.mean, round(float(life.survival(8760)), 4)
    (8760.0, 0.3679)
    """

    _in_hours = False  # whether its times were given with units

    def _time(self, what: str, value: Any) -> Any:
        time = read_time(what, value)
        if isinstance(time, Hours):
            vars(self)["_in_hours"] = True
        return time

    def _times_of(self, what: str, values: Any) -> list[Any]:
        times = [self._time(what, value) for value in values]
        if self._in_hours and not all(isinstance(time, Hours) or time == 0 for time in times):
            raise InputError(f"{what} has a unit, so all the others need one")
        return times

    def in_unit(self, unit: str) -> "Distribution":
        """Express this time as a model in some unit reads it.

        Parameters
        ----------
        unit : str
            The model's unit of time.

        Returns
        -------
        Distribution
            The same time in that unit. One that was given in plain numbers is left as it is.
        """
        hours_in(unit)
        return self._in(unit)

    def _in(self, unit: str) -> "Distribution":
        """This time as a model in `unit` must draw it."""
        return (
            self._stretched(1 / hours_in(unit))
            if self._in_hours and unit not in ("h", "")
            else self
        )

    def _stretched(self, factor: float) -> "Distribution":
        times = ("mean", "scale", "value", "values", "means")
        given = {
            key: np.multiply(value, factor).tolist() if key in times else value
            for key, value in self._parameters().items()
        }
        return type(self)(**given)

    @abstractmethod
    def _parameters(self) -> dict[str, Any]: ...

    @abstractmethod
    def _log_density(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _log_survival(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _moment(self, order: int) -> float: ...

    def _phases(self) -> Phases | None:
        return None

    @property
    def _continuous(self) -> bool:
        return True

    def _quantile(self, p: Floats) -> Floats:
        return self._age_at(-np.log1p(-p))

    def _age_at(self, cumulative_hazard: Floats) -> Floats:
        """Invert the cumulative hazard by bisection over the bit patterns of doubles."""
        low = np.full(cumulative_hazard.shape, -1, dtype=np.int64)
        high = np.full(cumulative_hazard.shape, np.float64(1e300).view(np.int64))
        while (high - low > 1).any():
            middle = high - (high - low) // 2
            reached = -self._log_survival(middle.view(np.float64)) >= cumulative_hazard
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high.view(np.float64)

    def _at(self, function: Any, t: ArrayLike, before_zero: float) -> Any:
        times = np.asarray(t, dtype=float)
        with np.errstate(all="ignore"):
            values = function(np.maximum(times, 0.0).ravel()).reshape(times.shape)
        return np.where(times < 0, before_zero, values)[()]

    def density(self, t: ArrayLike) -> Any:
        """The probability density.

        Parameters
        ----------
        t : array_like
            The times.

        Returns
        -------
        float or ndarray
            The density, per unit of time.
        """
        return self._at(lambda x: np.exp(self._log_density(x)), t, 0.0)

    def survival(self, t: ArrayLike) -> Any:
        """The survival function, which for a life is its reliability.

        Parameters
        ----------
        t : array_like
            The times.

        Returns
        -------
        float or ndarray
            P(T > t).
        """
        return self._at(lambda x: np.exp(self._log_survival(x)), t, 1.0)

    def cdf(self, t: ArrayLike) -> Any:
        """The distribution function, which is accurate even when tiny.

        Parameters
        ----------
        t : array_like
            The times.

        Returns
        -------
        float or ndarray
            P(T <= t).
        """
        return self._at(lambda x: 0.0 - np.expm1(self._log_survival(x)), t, 0.0)

    def hazard(self, t: ArrayLike) -> Any:
        """The hazard rate: the density divided by the survival function.

        Parameters
        ----------
        t : array_like
            The ages.

        Returns
        -------
        float or ndarray
            The hazard, per unit of time.
        """
        return self._at(lambda x: np.exp(self._log_density(x) - self._log_survival(x)), t, 0.0)

    def quantile(self, p: ArrayLike) -> Any:
        """The inverse of the distribution function.

        Parameters
        ----------
        p : array_like
            The probabilities.

        Returns
        -------
        float or ndarray
            The least t with P(T <= t) >= p.
        """
        shares = np.asarray(p, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"a quantile needs a probability between 0 and 1, got {p!r}")
        return self._at(self._quantile, shares, 0.0)

    def moment(self, order: int) -> float:
        """A moment about zero.

        Parameters
        ----------
        order : int
            Its order.

        Returns
        -------
        float
            E[T ** order].
        """
        order = checks.whole("the order of a moment", order, least=0)
        try:
            return float(self._moment(order)) if order else 1.0
        except OverflowError:
            return float("inf")

    @property
    def mean(self) -> float:
        """The mean, which may be infinite."""
        return self.moment(1)

    @property
    def variance(self) -> float:
        """The variance, which may be infinite."""
        return max(self.moment(2) - self.mean**2, 0.0)

    def sample(self, size: int, *, seed: int) -> Floats:
        """Draw independent times.

        Parameters
        ----------
        size : int
            How many.
        seed : int
            The seed of all random draws. The same seed gives the same result.

        Returns
        -------
        ndarray
            The times.
        """
        return self.quantile(np.random.default_rng(seed).random(checks.whole("size", size)))

    def _key(self) -> tuple[Any, ...]:
        return (type(self), *self._parameters().values())

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Distribution) and self._key() == other._key())

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise AttributeError(f"a distribution is immutable; make a new one to change {name!r}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={_brief(value)}" for key, value in self._parameters().items())
        return f"{type(self).__name__}({listed})"


def _brief(value: object) -> str:
    if isinstance(value, tuple):
        more = f", ... {len(value)} in all" if len(value) > 8 else ""
        return f"[{', '.join(map(_brief, value[:8]))}{more}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def shares(what: str, weights: Any, count: int) -> tuple[float, ...]:
    """Check `count` weights and scale them to sum to one. None means equal weights."""
    if weights is None:
        return (1 / count,) * count
    checked = [checks.non_negative(f"a weight of {what}", weight) for weight in weights]
    if len(checked) != count:
        raise InputError(f"{what} needs {count} weights, got {len(checked)}")
    total = sum(checked)
    if total <= 0:
        raise InputError(f"the weights of {what} are all zero")
    return tuple(weight / total for weight in checked)


class _Fitted(Protocol):
    @property
    def distribution(self) -> Distribution: ...


class _FromSciPy(Protocol):
    def support(self) -> Any: ...


DistributionLike = Distribution | _Fitted | _FromSciPy
