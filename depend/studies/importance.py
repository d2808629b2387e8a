"""`importance`: which components matter most."""

import math

import numpy as np
import pandas as pd

from depend._util import checks
from depend.engines.statespace.explorer import MAX_STATES, ExploredStates
from depend.engines.statespace.states import StateSpace
from depend.engines.structure.diagram import TooLarge
from depend.errors import InputError
from depend.model.system import System, lowered, require_system
from depend.studies.solve.solution import markov_chain
from depend.studies.solve.structure_function import StructureFunction


def importance(
    system: System, *, at: float | None = None, max_states: int = MAX_STATES
) -> pd.DataFrame:
    """Compute each component's Birnbaum and criticality importance.

    Independent components may be any number, and have any distributions that `solve` takes.

    Parameters
    ----------
    system : System
        The system.
    at : float, optional
        The time, in the system's unit or as in "1 y". By default it is the long run.
    max_states : int, default 1000000
        The most states that one Markov chain may have.

    Returns
    -------
    DataFrame
        A row for each component. "birnbaum" is the probability that the system is up with it and
        down without it. "criticality" is the share of the system's downtime that restoring it alone
        would end. "unavailability" is its own.

    See Also
    --------
    cut_sets

    Examples
    --------
    >>> import depend as dp
    >>> unit = dp.Component("unit", failure=dp.Exponential(mean=9), repair=dp.Exponential(mean=1))
    >>> dp.importance(dp.System(dp.Parallel("pair", unit.copies(2))))["birnbaum"].round(6).tolist()
    [0.1, 0.1]
    """
    time = math.inf if at is None else checks.non_negative("at", at)
    if (table := _by_diagram(require_system(system), time)) is not None:
        return table
    chain = markov_chain(system, max_states=max_states)
    states = chain.states
    assert isinstance(states, ExploredStates)
    space, net = StateSpace(lowered(system), []), lowered(system)
    chances = (
        chain._limit
        if at is None
        else chain.probabilities(at=checks.non_negative("at", at)).to_numpy()
    )
    rows, chances = states.rows[chances > 0], chances[chances > 0]
    values, found = space.values(rows), {}
    for name, (node, wanted) in net.watched.items():
        is_down = values[:, node] != wanted
        without, with_it = (space.down_if(rows, node, value) for value in (1 - wanted, wanted))
        critical = without * (1 - with_it)
        found[name] = [chances @ is_down, chances @ critical, chances @ (is_down * critical)]
    if not found:
        raise InputError(f"{system.name!r} has no components: name them with Net.watch")
    table = pd.DataFrame(found, index=["unavailability", "birnbaum", "criticality"]).T
    # A lumped chain keeps one order of its interchangeable parts, so average over them.
    for blocks in states.classes:
        owners = [
            list(dict.fromkeys(net.nodes[x].owner for x in block.variables)) for block in blocks
        ]
        for alike in zip(*owners):
            if alike[0] in found:
                table.loc[list(alike)] = np.tile(table.loc[list(alike)].mean(), (len(alike), 1))
    table["criticality"] /= (chances @ space.is_down(values)) or np.nan
    return table.rename_axis("component").sort_values("criticality", ascending=False, kind="stable")


def _by_diagram(system: System, time: float) -> pd.DataFrame | None:
    """The table, if the system is logic over all its components, and they are independent."""
    components = list(lowered(system).watched)
    try:
        function = StructureFunction(system, time) if components else None
    except TooLarge:
        return None
    if function is None or not function.is_independent or set(function.names) != set(components):
        return None
    table = function.importance().loc[components, ["unavailability", "birnbaum", "criticality"]]
    return table.sort_values("criticality", ascending=False, kind="stable")
