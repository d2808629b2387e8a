"""Which pictures each kind of result has."""

from collections.abc import Callable
from functools import partial
from typing import Any

from depend.display.drawable import Pictures, register
from depend.markov.states import StateModel
from depend.measure.acceleration import AcceleratedFit
from depend.measure.analysis import Analysis
from depend.measure.autocorrelation import Autocorrelation
from depend.measure.coalescing import CoalescingCurve
from depend.measure.correlation import Correlation
from depend.measure.faults import FaultReport
from depend.measure.fitting import Fit, Fits
from depend.measure.forecasting import Forecast
from depend.measure.measured_model import MeasuredModel
from depend.measure.recurrent import Recurrence
from depend.measure.survival import Survival
from depend.measure.symptoms import Symptoms
from depend.measure.timing import Profile
from depend.measure.workload import LoadHazard, WorkloadClusters
from depend.measure.zones import TimeZoneModel
from depend.model.connectivity import Connected
from depend.model.faulttree.gates import is_fault_tree
from depend.model.system import System
from depend.report import diagrams, field, graphs, lives, sequence, studies, trees
from depend.report.style import whiskers
from depend.stats.result import NamedEstimates
from depend.studies.calibrate.calibration import Calibration
from depend.studies.compare import Comparison
from depend.studies.cut_sets import CutSets
from depend.studies.estimate.result import Estimation
from depend.studies.explain.result import Explanation
from depend.studies.inject.experiment import Experiment
from depend.studies.parameters.optimum import Optimum
from depend.studies.parameters.propagation import Propagation
from depend.studies.parameters.sweep import Sweep
from depend.studies.simulate.campaign import Campaign
from depend.studies.validate.verdicts import Validation
from depend.trace.trace import Trace


def _measures(result: Any) -> Pictures:
    found = result.measures
    rows = [(estimate.value, estimate.low, estimate.high) for estimate in found.values()]
    return {
        "measures": lambda ax: whiskers(
            ax, list(found), rows, "Measures, with 95% intervals", "value"
        )
    }


def _faults(report: FaultReport) -> Pictures:
    """Shares and times have no common axis."""

    def draw(is_time: bool, title: str, x: str, ax: Any) -> None:
        found = {n: e for n, e in report.measures.items() if n.endswith("latency") == is_time}
        whiskers(ax, list(found), [(e.value, e.low, e.high) for e in found.values()], title, x)

    shares = "share of activated faults (for activation, of all)"
    pictures = {"measures": partial(draw, False, "Outcomes, with 95% intervals", shares)}
    if any(name.endswith("latency") for name in report.measures):
        pictures["latencies"] = partial(draw, True, "Mean latencies, with 95% intervals", "hours")
    return dict(pictures)


def _system(system: System) -> Pictures:
    if is_fault_tree(system):
        return trees.tree(system)
    drawn, blocks = graphs.graphs(system), diagrams.system(system)
    if drawn and graphs.is_network(system.root):  # it is always up, so it has no structure to show
        return drawn | {"structure": drawn["graph"]}
    return drawn | blocks if isinstance(system.root, Connected) else blocks | drawn


_BY_TYPE: dict[type, Callable[[Any], Pictures]] = {
    AcceleratedFit: lives.accelerated,
    Analysis: field.analysis,
    Autocorrelation: field.autocorrelation,
    Calibration: field.calibration,
    Campaign: studies.campaign,
    CoalescingCurve: field.coalescing,
    Comparison: studies.comparison,
    Correlation: field.correlation,
    CutSets: trees.cut_sets,
    Estimation: studies.estimation,
    Experiment: studies.experiment,
    Explanation: sequence.explanation,
    FaultReport: _faults,
    Fit: lives.fit,
    Fits: lives.fits,
    Forecast: lives.forecast,
    Recurrence: lives.recurrence,
    LoadHazard: field.load_hazard,
    NamedEstimates: _measures,
    MeasuredModel: field.measured_model,
    Optimum: studies.optimum,
    Profile: field.profile,
    Propagation: studies.propagation,
    StateModel: diagrams.chain,
    Survival: lives.survival,
    Sweep: studies.sweep,
    Symptoms: field.symptoms,
    System: _system,
    TimeZoneModel: lambda result: diagrams.chain(result.chain),
    Trace: field.trace,
    Validation: studies.validation,
    WorkloadClusters: field.workload,
}


for _kind, _pictures in _BY_TYPE.items():
    register(_kind, _pictures)
