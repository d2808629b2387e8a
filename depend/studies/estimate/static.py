"""A static fault tree, with its draws spread over a unit of time so that they can be steered.

An event of probability p becomes a failure at the rate -log(1 - p). The state at time 1 is then
distributed as the tree's was.
"""

import math
from dataclasses import replace

from depend.engines.structure.dependence import Dependence
from depend.engines.structure.monotony import stays_down
from depend.model.activities import Activity, Outcome
from depend.model.expressions import Assign, Linear, Literal
from depend.model.system import System, lowered, with_net
from depend.stats.families import Exponential

_ONE = Linear((), 1)


def spread_over_time(system: System) -> tuple[System, str] | None:
    """That system, and the measure to take at time 1; if all its activities are independent draws."""
    net = lowered(system)
    events = [_as_failure(activity) for activity in net.activities]
    if net.behaviour or not events or not all(events):
        return None
    flags = [
        x
        for old, new in zip(net.activities, events)
        if new
        for x in (old.guard.node, new.guard.node)
    ]
    read = {net.up.node, *(x for node in net.nodes for x, _ in node.terms)}
    if (
        len(set(flags)) < len(flags)
        or read & set(flags[::2])
        or any(net.nodes[x].initial or net.nodes[x].terms for x in flags)
    ):
        return None
    timed = replace(net, activities=tuple(filter(None, events)))
    coherent = stays_down(Dependence(timed))
    return with_net(system, timed), "unreliability" if coherent else "point_unavailability"


def _as_failure(draw: Activity) -> Activity | None:
    if draw.delay is not None or draw.guard.wanted or len(draw.outcomes) != 2:
        return None
    (_, idle), (chance, acts) = draw.outcomes
    drawn, assigned = Assign(draw.guard.node, _ONE, False), draw.outcomes[1].each(Assign)
    if idle != (drawn,) or len(assigned) != 2 or assigned[0] != drawn or assigned[1].value != _ONE:
        return None
    return draw._replace(
        name=f"{draw.owner or draw.name} fails",
        delay=Exponential(rate=-math.log1p(-chance)),
        guard=Literal(assigned[1].node, 0),
        outcomes=(Outcome(1.0, tuple(effect for effect in acts if effect != drawn)),),
        kind="failure",
    )
