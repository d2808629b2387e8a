"""Code of a host that can block, in the middle of an ordinary call, while simulated time passes.

A call such as ``os.fsync`` cannot yield. So the code runs in a greenlet, which hands SimPy the event
to wait for. A crash can then fall between any two blocking calls, as on a real machine.
"""

import contextlib
from collections.abc import Callable, Generator
from typing import Any

from greenlet import GreenletExit, getcurrent, greenlet

from depend.engines.process.hosts.patches import active


class Fiber:
    """Once it `is_dead`, nothing that it does reaches the network or a disk. `fatal` stops the run."""

    def __init__(self, host: Any) -> None:
        self.host, self.is_dead = host, False
        self.fatal: BaseException | None = None
        self.worker: Any = None
        self.generator: Generator[Any, Any, Any] | None = None

    def inside(self, function: Callable[..., Any], *arguments: Any) -> Any:
        outer, active.fiber = active.fiber, self
        try:
            return function(*arguments)
        finally:
            active.fiber = outer
            if self.fatal is not None and not self.is_dead:
                raise self.fatal

    def block(self, time: float) -> None:
        """Wait for a time in the model's unit."""
        if self.is_dead:
            raise GreenletExit
        if time > 0 and getcurrent() is self.worker:
            self.worker.parent.switch(self.host.env.timeout(time))  # type: ignore[union-attr]

    def close(self) -> None:
        self.is_dead = True
        if self.worker:
            self.worker.parent = getcurrent()
            self.inside(self.worker.throw)
        if self.generator is not None:
            with contextlib.suppress(GreenletExit):
                self.inside(self.generator.close)


def blocking(host: Any, generator: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
    """A generator process that sees its host's clock, and may block."""
    fiber = Fiber(host)
    fiber.generator, host.fibers[fiber] = generator, None
    step: Callable[[Any], Any] = generator.send
    value = None
    try:
        while True:
            fiber.worker = greenlet(step)
            event = fiber.inside(fiber.worker.switch, value)
            while fiber.worker:
                yield event
                event = fiber.inside(fiber.worker.switch)
            try:
                step, value = generator.send, (yield event)
            except Exception as error:
                step, value = generator.throw, error
    except StopIteration as stop:
        return stop.value
    finally:
        del host.fibers[fiber]
        fiber.close()
