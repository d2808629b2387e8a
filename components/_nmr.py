"""N-modular redundancy."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import simpy

import depend as dp
from components._cpu import CPU, Compute
from components._interception import mark
from components._voter import Vote, Voter, VoterState


@dataclass(frozen=True, eq=False, kw_only=True)
class NMR(dp.Group):
    """N-modular redundancy: up while a majority of its parts and its voter are.

    Two parts are a self-checking pair. Without processes that is all it does, so it compiles and
    solves. In a process, `NMRState.execute` runs real work on its CPUs and votes.

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    parts : list of Part
        The replicas.
    voter : Voter, optional
        The voter. Without one, voting is exact and cannot fail.
    shut_off : bool, default True
        Whether a replica that is outvoted is failed. Its ``repair`` is then the time to reintegrate
        it.

    Examples
    --------
    >>> import depend as dp
    >>> from components import CPU, NMR
    >>> cpus = CPU("cpu", failure=dp.Exponential(mean=600)).copies(3)
    >>> round(dp.solve(dp.System(NMR("triplex", cpus)), "mttf"))
    500
    """

    voter: Voter | None = None
    shut_off: bool = True

    @property
    def needed(self) -> int:
        return len(self.parts) // 2 + 1

    def children(self) -> Sequence[dp.Part]:
        return [*self.parts, self.voter] if self.voter else self.parts

    def declare(self, net: dp.Builder) -> dp.Expression:
        voting = net.up(self.voter) if self.voter else True
        return net.all([super().declare(net), voting, ~net.flag(f"{self.name} wrong")])

    def start(self, run: dp.Run) -> "NMRState":
        return NMRState(self, run)


class NMRState:
    """A redundant group in one run."""

    def __init__(self, nmr: NMR, run: dp.Run) -> None:
        self.nmr, self._run = nmr, run
        self._cpus = [part for part in nmr.parts if isinstance(part, CPU)]
        if len(self._cpus) < len(nmr.parts):
            raise dp.InputError(f"{nmr.name!r} can execute work only if all its parts are CPUs")
        self._voter = run[nmr.voter] if nmr.voter else VoterState(Voter(f"{nmr.name} voter"), run)
        self._behind: set[str] = set()
        for cpu in self._cpus:
            run.on_change(cpu, lambda _, name=cpu.name: self._behind.add(name))  # type: ignore[misc]

    def execute(self, work: float, compute: Compute) -> simpy.Event:
        """Run a job on each CPU that is up, and vote on the results.

        No majority, or a wrong one, is a failure of the group at that instant. If no CPU can take
        the job, its time passes and it gets no majority.

        Parameters
        ----------
        work : float
            The time that it takes at speed 1.
        compute : callable
            ``compute(cpu)`` gives one CPU's result.

        Returns
        -------
        simpy.Event
            An event whose value is the `Vote`.
        """
        return self._run.env.process(self._execute(work, compute))

    def _execute(self, work: float, compute: Compute) -> Generator[simpy.Event, Any, Vote]:
        run = self._run
        joined = [self._joins(cpu) for cpu in self._cpus]
        jobs = [
            run[cpu].submit(work, compute=compute) if joins else None
            for cpu, joins in zip(self._cpus, joined)
        ]
        if not any(joined):
            yield run.env.timeout(work)
        # A CPU that goes down meanwhile is not waited for.
        stops = [
            None if job is None else run.until(cpu, up=False) for cpu, job in zip(self._cpus, jobs)
        ]
        answers = [
            job and stop and run.env.process(_result(job, stop)) for job, stop in zip(jobs, stops)
        ]
        vote = yield self._voter.vote(answers)
        for stop in stops:
            if stop is not None and not stop.triggered:
                stop.succeed()
        seen = [fault for job in jobs if job is not None for fault in job.faults]
        if not vote.agreed or vote.faults:
            was_up = run.is_up()
            run.set(f"{self.nmr.name} wrong", 1)
            mark((vote.faults or seen) if was_up and not run.is_up() else [], "failed")
        late = [i for i in vote.missing if jobs[i] is not None and run.is_up(self._cpus[i])]
        for i in [*vote.dissenters, *late] if self.nmr.shut_off else []:
            faults = getattr(jobs[i], "faults", [])
            run.fail(self._cpus[i], cause=faults[0] if faults else "outvoted")
        run.set(f"{self.nmr.name} wrong", 0)
        return vote

    def _joins(self, cpu: CPU) -> bool:
        """A CPU that has been down rejoins between jobs, with the registers of one that has not."""
        run = self._run
        if not run.is_up(cpu) or cpu.name not in self._behind:
            return run.is_up(cpu)
        donors = [run[other] for other in self._cpus if other.name not in self._behind]
        if donors and donors[0].jobs:
            return False
        if donors:
            run[cpu].registers.copy_from(donors[0].registers)
        self._behind.remove(cpu.name)
        return True


def _result(job: simpy.Event, stop: simpy.Event) -> Generator[simpy.Event, Any, Any]:
    yield job | stop
    return job.value if job.triggered else None
