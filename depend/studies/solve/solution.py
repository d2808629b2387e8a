"""`solve` and `markov_chain`."""

import math

from depend._util import checks
from depend._util.units import Time, time_in
from depend.engines.statespace.clockwork import fixed_events
from depend.engines.statespace.explorer import MAX_STATES, explore
from depend.errors import DependError, NotMarkovianError, SolverError, warn
from depend.formats.prism.properties import is_property, question
from depend.markov.analytical import Analytical, horizon_for
from depend.markov.chain import MarkovChain
from depend.model.faulttree.gates import is_fault_tree
from depend.model.system import System, lowered, require_down, require_system, says_when_down
from depend.stats.measure_names import MEASURES, POINT, needs_horizon, unused_horizon
from depend.studies.solve.structured import Structured, whole_model

_SMALL = 1000  # states, which are found in less time than it takes to look for structure


def markov_chain(system: System, *, max_states: int = MAX_STATES) -> MarkovChain:
    """The chain of a system whose times are exponential or made of exponential stages.

    Interchangeable parts are counted, not enumerated. It raises `NotMarkovianError`, naming the
    part, for any other system, and `SolverError` beyond `max_states` states.
    """
    return explore(require_system(system), checks.whole("max_states", max_states))


def exact_model(system: System, max_states: int = MAX_STATES) -> Analytical:
    """A small system's chain; or else a model that offers the measures which its structure allows."""
    try:
        if says_when_down(system) and not is_fault_tree(system):
            lazy = fixed_events(lowered(system))  # such a model finds its states as it goes
            return whole_model(system, max_states if lazy else min(max_states, _SMALL))
    except (NotMarkovianError, SolverError):
        pass
    model, refusals = Structured(system, max_states), dict[str, DependError]()
    if not says_when_down(system):
        model.offered, model._knows_points = list(lowered(system).rewards), False
        require_down(system, model.offered[0] if model.offered else "measures")
        return model
    for measure in (*model.offered, POINT):
        try:
            model.prepare(measure)
        except (NotMarkovianError, SolverError) as error:
            refusals[measure] = error
    model.offered = [measure for measure in model.offered if measure not in refusals]
    model._knows_points = POINT not in refusals
    if model._knows_points and is_fault_tree(system) and not model.stays_down:
        model.offered.insert(1, POINT)  # what other tools call the top event's probability
    if not model.offered:
        raise next(iter(refusals.values()))
    if refusals:
        warn(f"{', '.join(refusals)} cannot be solved: {next(iter(refusals.values()))}.")
    return model


def solve(
    model: System | Analytical,
    measure: str,
    *,
    horizon: Time | None = None,
    max_states: int = MAX_STATES,
) -> float:
    """The exact value of one measure of a system, or of an analytical model.

    Independent modules are solved apart. A module must be Markovian, or be a single part, which may
    then have any distributions: for measures over time if it is not repaired, and for the long run
    if it is. Events at fixed times, such as periodic tests and the ends of phases, are allowed; the
    long run is then the average over their cycle.

    A reward is averaged over `horizon`, or without one over the long run. `mttf` is infinite if
    the system may never fail, and `unreliability` over an infinite horizon is the chance that it ever
    does. For a system, `measure` may also be a property in PRISM's language.
    """
    if isinstance(model, System) and is_property(model, measure):
        checks.unused("on a property, which has its own times", horizon=horizon is not None)
        asked = question(model, measure)
        exact = Structured(asked.system, checks.whole("max_states", max_states))
        if asked.until_failure:
            return exact.until_failure(asked.measure)
        return asked.scale * exact._solve(asked.measure, asked.horizon)
    horizon = time_in(getattr(model, "time_unit", "h"), "horizon", horizon)
    for doubt in unused_horizon(measure, horizon):
        warn(doubt)
    if isinstance(model, Analytical):
        checks.unused("on a model that has its states already", max_states=max_states != MAX_STATES)
    else:
        checks.choice("measure", measure, [*MEASURES, *lowered(require_system(model)).rewards])
        require_down(model, measure)
        timed = needs_horizon(measure) and measure not in lowered(model).rewards
        model = Structured(model, checks.whole("max_states", max_states))
        if timed and not (horizon == math.inf or (horizon is None and model.is_static)):
            horizon_for(measure, horizon)
    return model._solve(measure, horizon)
