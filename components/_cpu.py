"""A processor that runs jobs."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import simpy

import depend as dp
from components import _settings
from components._interception import Interceptor, collecting
from components._words import Words

Compute = Callable[["CPUState"], Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class CPU(dp.Component):
    """A processor that runs jobs. Its default fault is a crash.

    Without processes it is simply up or down, so it compiles and solves. In a process, ``run[cpu]``
    is a `CPUState`.

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    failure : DistributionLike, optional
        The time to failure, from new or from a repair. Without it, only injectors cause faults.
    repair : DistributionLike, optional
        The time to repair. Without it, a failed unit stays down.
    crew : RepairCrew, optional
        The repair waits for a free member of this crew. Without one, it starts at once.
    fails_while_down : bool, default False
        Whether the unit goes on ageing during an outage that needs no repair, such as a transient
        fault.
    speed : float, default 1
        The work done per unit of time.
    discipline : str, default "fcfs"
        "fcfs", "round-robin", or "priority", where the lowest number runs and preempts.
    quantum : float, optional
        The length of a turn in round robin.
    on_fault : str, default "resume"
        When the CPU goes down, whether the running job will "resume" or "restart", or whether to
        "lose" it and all that wait.
    registers : int, default 16
        How many registers it has.
    bits : int, default 32
        The width of a register.

    Examples
    --------
    >>> import depend as dp
    >>> from components import CPU
    >>> cpu = CPU("cpu", speed=2)
    >>> def user(run):
    ...     job = yield run[cpu].submit(3.0)
    ...     run.record("response", job.response_time)
    >>> dp.simulate(dp.System(cpu, processes=[user]), horizon=10, runs=2)["response"].value
    1.5
    """

    speed: float = 1.0
    discipline: str = "fcfs"
    quantum: float | None = None
    on_fault: str = "resume"
    registers: int = 16
    bits: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        _settings.positive(self, "speed", "quantum")
        _settings.one_of(self, "discipline", ("fcfs", "round-robin", "priority"))
        _settings.one_of(self, "on_fault", ("resume", "restart", "lose"))
        _settings.count(self, "registers")
        _settings.count(self, "bits", 4096)
        if (self.quantum is None) == (self.discipline == "round-robin"):
            raise dp.InputError(f'{self.name!r}: quantum= and discipline="round-robin" go together')

    def start(self, run: dp.Run) -> "CPUState":
        return CPUState(self, run)


class Job(simpy.Event):
    """An event for when a job has finished or been `lost`. Its value is the job itself.

    `result` is what its computation gave, and `faults` are those that may have made that wrong.
    """

    def __init__(
        self, env: simpy.Environment, work: float, priority: float, compute: Compute | None
    ) -> None:
        super().__init__(env)
        self.work, self.priority, self._compute = work, priority, compute
        self.submitted, self.finished, self._left = env.now, math.nan, work
        self.result: Any = None
        self.lost = False
        self.faults: list[dp.Fault] = []

    @property
    def response_time(self) -> float:
        """The time from its submission to its end."""
        return self.finished - self.submitted


class CPUState:
    """A CPU's queue and `registers` in one run."""

    def __init__(self, cpu: CPU, run: dp.Run) -> None:
        self.cpu, self._run, self._env = cpu, run, run.env
        self.registers = self.words = Words(run, cpu.registers, cpu.bits)
        self.outputs = Interceptor()
        self._waiting: list[tuple[float, int, Job]] = []
        self._order = itertools.count()
        self._running: tuple[float, int, Job] | None = None
        self._timer: simpy.Event | None = None
        self._slowdowns: list[float] = []
        self._began, self._ends, self._speed, self._worked = 0.0, 0.0, cpu.speed, 0.0
        self._last_turn, self._up = False, run.is_up(cpu)
        self._by_priority, self._quantum = cpu.discipline == "priority", cpu.quantum or math.inf
        run.on_change(cpu, self._changed)
        run.on_repair(cpu, self.registers.restore)

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self._running is not None

    @property
    def jobs(self) -> int:
        """How many jobs are running or waiting."""
        return len(self._waiting) + self.busy

    @property
    def utilisation(self) -> float:
        """The share of the run so far that was spent on jobs."""
        now = self._env.now
        return (self._worked + (now - self._began) * self.busy) / now if now else 0.0

    @property
    def damaged(self) -> bool:
        """Whether any effect of a fault remains."""
        return bool(self.outputs or self._slowdowns) or self.registers.damaged

    def submit(self, work: float, *, priority: float = 0, compute: Compute | None = None) -> Job:
        """Queue a job.

        Parameters
        ----------
        work : float
            The time that it takes at speed 1.
        priority : float, default 0
            Under "priority", the lowest number runs first.
        compute : callable, optional
            At the job's end, ``compute(cpu)`` gives its result.

        Returns
        -------
        Job
            An event to yield.
        """
        if not 0 <= work < math.inf:
            raise dp.InputError(f"the work of a job must be zero or more, got {work!r}")
        if priority and not self._by_priority:
            _settings.unused(self.cpu, 'in submit without discipline="priority"', priority=True)
        job = Job(self._env, work, priority, compute)
        rank = priority if self._by_priority else 0
        if self._running is None and self._up and not self._waiting:
            self._begin((rank, next(self._order), job))
            return job
        heapq.heappush(self._waiting, (rank, next(self._order), job))
        if self._running is not None and rank < self._running[0]:
            self._stop()
        self._go_on()
        return job

    def slow_down(self, factor: float) -> Callable[[], None]:
        """Make work take longer.

        Parameters
        ----------
        factor : float
            How many times as long.

        Returns
        -------
        callable
            A function that ends the slowdown.
        """

        def change(edit: Callable[[float], None]) -> None:
            self._stop()
            edit(factor)
            self._speed = self.cpu.speed / math.prod(self._slowdowns)
            self._go_on()

        change(self._slowdowns.append)
        return lambda: change(self._slowdowns.remove)

    def _go_on(self) -> None:
        if self._running is None and self._waiting and self._up:
            self._begin(heapq.heappop(self._waiting))

    def _begin(self, entry: tuple[float, int, Job]) -> None:
        self._running, now, turn = entry, self._env.now, entry[2]._left / self._speed
        self._last_turn = turn <= self._quantum * (1 + 1e-9)
        if not self._last_turn:
            turn = self._quantum
        self._began, self._ends = now, now + turn
        self._timer = timer = self._env.timeout(turn)
        timer.callbacks.append(self._turn_over)

    def _turn_over(self, timer: simpy.Event) -> None:
        if timer is not self._timer or self._running is None:
            return
        if self._last_turn:
            job, self._running, self._timer = self._running[2], None, None
            self._worked += self._ends - self._began
            self._finish(job, self._ends)
        else:
            self._stop(to_the_back=True)
        self._go_on()

    def _stop(self, to_the_back: bool = False) -> Job | None:
        """Take the running job off. One whose time is up finishes, whatever interrupts it."""
        if self._running is None:
            return None
        (rank, order, job), now = self._running, self._env.now
        self._running = self._timer = None
        self._worked += now - self._began
        job._left = max(job._left - (now - self._began) * self._speed, 0.0)
        if self._last_turn and now >= self._ends:
            self._finish(job, now)
            return None
        heapq.heappush(self._waiting, (rank, next(self._order) if to_the_back else order, job))
        return job

    def _finish(self, job: Job, now: float) -> None:
        if job._compute is not None:
            with collecting(self._run) as job.faults:
                job.result = job._compute(self)
        if self.outputs._changes:
            job.result, faults = self.outputs.apply(job.result)
            job.faults += faults
        job.finished = now
        job.succeed(job)

    def _changed(self, up: bool) -> None:
        self._up = up
        if up:
            self._go_on()
            return
        job = self._stop()
        if job is not None and self.cpu.on_fault == "restart":
            job._left = job.work
        while self._waiting and self.cpu.on_fault == "lose":
            job = heapq.heappop(self._waiting)[2]
            job.lost, job.finished = True, self._env.now
            job.succeed(job)
