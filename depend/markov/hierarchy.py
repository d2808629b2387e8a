"""Models of models, after Tang and Trivedi (2004)."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from depend._util import checks
from depend._util.units import YEAR, hours_in
from depend.errors import InputError
from depend.markov import longrun
from depend.markov.analytical import Analytical
from depend.markov.chain import MarkovChain
from depend.markov.periods import LOSS, PERFORMANCE, Period, Rates
from depend.markov.transient import evolve
from depend.stats.distribution import Floats
from depend.stats.measure_names import OVER_HORIZON, POINT

if TYPE_CHECKING:
    import pandas as pd

Parent = Callable[[dict[str, Rates], float], MarkovChain]
_MOST_STEPS = 100_000


class Hierarchy(Analytical):
    """A hierarchical Markov model: a parent chain fed by the equivalent rates of its submodels.

    The submodels are taken as independent. Equivalent rates keep a submodel's downtime and
    failures, but not the time to its first failure. So unreliability is exact with the default
    parent, and otherwise approximate.

    Parameters
    ----------
    submodels : dict
        The chains, or further hierarchies, by name.
    parent : callable, optional
        ``parent(rates, time)`` builds the chain for one step, from each submodel's `Rates` and the
        middle of the step (infinity for the long run). So rates may depend on time. By default the
        parent is down while any submodel is.
    coefficients : dict, optional
        What each submodel's rewards are multiplied by: a number, or one for each reward. Rewards of
        one name then add up. A reward named "performance" adds up as the loss from its best value.
    step : float, optional
        The time for which equivalent rates are held; by default a quarter of a year.
    name : str, default "hierarchy"
        Its name in results.
    time_unit : str, default "h"
        The unit of all its times, such as "h", "s" or "d".

    Notes
    -----
    The method is that of Tang and Trivedi (2004).

    Examples
    --------
    >>> import depend as dp
    >>> unit = dp.MarkovChain({("up", "down"): 0.001, ("down", "up"): 1}, down=["down"])
    >>> round(dp.solve(dp.Hierarchy({"cpu": unit, "memory": unit}), "unavailability"), 4)
    0.002
    """

    def __init__(
        self,
        submodels: Mapping[str, "MarkovChain | Hierarchy"],
        *,
        parent: Parent | None = None,
        coefficients: Mapping[str, float | Mapping[str, float]] | None = None,
        step: float | None = None,
        name: str = "hierarchy",
        time_unit: str = "h",
    ) -> None:
        self.submodels, self.name, self.time_unit = dict(submodels), name, time_unit
        self.step = (
            YEAR / 4 / hours_in(time_unit) if step is None else checks.positive("step", step)
        )
        self._parent, self._coefficients = parent or self._series, dict(coefficients or {})
        self._in_series = parent is None
        if not submodels and parent is None:
            raise InputError(f"{name!r} needs submodels or a parent")
        for label, model in self.submodels.items():
            if not isinstance(model, MarkovChain | Hierarchy):
                raise InputError(
                    f"submodel {label!r} must be a MarkovChain or a Hierarchy; "
                    "markov_chain(system) and process.stages() make one"
                )
            if model.time_unit != time_unit:
                raise InputError(f"submodel {label!r} is in {model.time_unit}, not {time_unit}")
        first = self._built({label: Rates(1.0, 1.0) for label in submodels}, self.step / 2)
        models: list[Any] = [first, *self.submodels.values()]
        self._rewards = list(dict.fromkeys(r for model in models for r in model._rewards))
        self._rewards += [LOSS] * (PERFORMANCE in self._rewards and LOSS not in self._rewards)
        self._best: float = max(map(_best, models))
        for label, weights in self._coefficients.items():
            checks.choice("submodel", label, self.submodels)
            for reward, weight in (
                weights.items() if isinstance(weights, Mapping) else [(None, weights)]
            ):
                checks.finite(f"the coefficient of {label!r}", weight)
                if reward is not None:
                    checks.choice("reward", reward, self._rewards)

    def breakdown(self, *, horizon: float | None = None) -> "pd.DataFrame":
        """Tabulate the measures by submodel, and in all.

        A submodel's downtime and failures are its own, and its rewards are as they add up in the
        parent.

        Parameters
        ----------
        horizon : float, optional
            The time to average over; by default the long run.

        Returns
        -------
        DataFrame
            Seconds of downtime a year, the failure rate in FIT, and the rewards.
        """
        import pandas as pd

        edges = (
            None
            if horizon is None
            else self._edges(np.array([checks.positive("horizon", horizon)]))
        )
        rows = {}
        for label, model in [*self.submodels.items(), ("total", self)]:
            periods = _periods(model, edges)
            time = sum(period.up + period.down for period in periods)
            rows[label] = {
                "yearly_downtime_s": sum(period.down for period in periods) / time * YEAR * 3600,
                "failure_fit": sum(period.failures for period in periods)
                / sum(period.up for period in periods)
                / hours_in(self.time_unit)
                * 1e9,
            }
            for reward in periods[0].earned:
                weight = (
                    1.0
                    if model is self or reward == PERFORMANCE
                    else self._coefficient(label, reward)
                )
                rows[label][reward] = (
                    weight * sum(period.earned[reward] for period in periods) / time
                )
        return pd.DataFrame(rows).T.rename_axis("submodel")

    def _series(self, rates: dict[str, Rates], time: float) -> MarkovChain:
        failing = {("up", (label,)): rate.failure for label, rate in rates.items()}
        mending = {((label,), "up"): rate.repair for label, rate in rates.items()}
        return MarkovChain(
            {**failing, **mending}, down=[(label,) for label in rates], time_unit=self.time_unit
        )

    def _built(self, rates: dict[str, Rates], time: float) -> MarkovChain:
        chain = self._parent(rates, time)
        if not isinstance(chain, MarkovChain):
            raise InputError(
                f"the parent of {self.name!r} must return a MarkovChain, got {chain!r}"
            )
        return chain

    def _coefficient(self, label: str, reward: str) -> float:
        weights = self._coefficients.get(label, 1.0)
        if not isinstance(weights, Mapping):
            return weights
        return weights.get(reward, weights.get(PERFORMANCE, 1.0) if reward == LOSS else 1.0)

    def _edges(self, times: Floats) -> Floats:
        if times[-1] / self.step > _MOST_STEPS:
            raise InputError(
                f"the horizon is over {_MOST_STEPS:,} steps of {self.name!r}: raise step="
            )
        return np.unique([*np.arange(0, times[-1], self.step), *times])

    def _steps(self, edges: Floats | None) -> list[tuple[MarkovChain, dict[str, float]]]:
        """For each step, the parent and what the submodels earn."""
        middles = [math.inf] if edges is None else ((edges[1:] + edges[:-1]) / 2).tolist()
        inner = {label: _periods(model, edges) for label, model in self.submodels.items()}
        steps = []
        for k, middle in enumerate(middles):
            earned = {
                reward: sum(
                    self._coefficient(label, reward) * p[k].earned.get(reward, 0.0)
                    for label, p in inner.items()
                )
                for reward in self._rewards
                if reward != PERFORMANCE
            }
            steps.append(
                (self._built({label: p[k].rates for label, p in inner.items()}, middle), earned)
            )
            if list(steps[-1][0].states) != list(steps[0][0].states):
                raise InputError(
                    f"the parent of {self.name!r} must have the same states at all times"
                )
        return steps

    def _walk(self, edges: Floats | None) -> tuple[list[Period], Floats, Floats]:
        """Each step's period, and the chances of being down and of having failed at its end."""
        steps = self._steps(edges)
        now = unfailed = steps[0][0]._initial
        periods, down, failed = [], [], []
        for (chain, earned), length in zip(steps, [1.0] if edges is None else np.diff(edges)):
            spent = chain._limit if edges is None else None
            if spent is None:
                ((now, spent),) = evolve(chain._rates, now, [length])
                ((unfailed, _),) = evolve(
                    longrun.without_exits(chain._rates, chain._down), unfailed, [length]
                )
            own = chain._period(spent)
            total = {
                reward: amount + own.earned.get(reward, 0.0) for reward, amount in earned.items()
            }
            if LOSS in total:
                total[PERFORMANCE] = self._best * length - total[LOSS]
            periods.append(own._replace(earned=total))
            down.append(now[chain._down].sum())
            failed.append(unfailed[chain._down].sum())
        return periods, np.array(down), np.array(failed)

    def _measures(self) -> Sequence[str]:
        return (*OVER_HORIZON, "unavailability", *self._rewards)

    def _rates_in_long_run(self) -> Rates:
        return _periods(self, None)[0].rates

    def _long_run(self, measure: str) -> float:
        (period,) = _periods(self, None)
        return period.down if measure == "unavailability" else period.earned[measure]

    def _over(self, measure: str, times: Floats) -> Floats:
        if measure == "unreliability" and self._in_series:
            failed = np.array([model._over(measure, times) for model in self.submodels.values()])
            with np.errstate(divide="ignore"):
                return -np.expm1(np.log1p(-failed).sum(0))
        edges = self._edges(times)
        periods, down, failed = self._walk(edges)
        at = np.searchsorted(edges, times) - 1
        if measure in (POINT, "unreliability"):
            return (down if measure == POINT else failed)[at]
        if measure == "failures":
            return np.cumsum([period.failures for period in periods])[at]
        amounts = [
            p.down if measure == "interval_unavailability" else p.earned[measure] for p in periods
        ]
        return np.cumsum(amounts)[at] / times

    def __repr__(self) -> str:
        return f"<Hierarchy {self.name!r} of {', '.join(self.submodels) or 'one chain'}>"


def _best(model: MarkovChain | Hierarchy) -> float:
    if isinstance(model, Hierarchy):
        return model._best
    return float(model._earning(PERFORMANCE).max()) if PERFORMANCE in model._rewards else -math.inf


def _periods(model: MarkovChain | Hierarchy, edges: Floats | None) -> list[Period]:
    """A period for each step between `edges`, or without them one unit of the long run."""
    if isinstance(model, Hierarchy):
        return model._walk(edges)[0]
    if edges is None:
        return [model._period(model._limit)]
    return [
        model._period(spent)
        for _, spent in evolve(model._rates, model._initial, edges[1:], separately=True)
    ]
