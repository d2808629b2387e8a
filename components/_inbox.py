"""Where messages wait for their receiver, and the copy that a sender's data becomes."""

import bisect
import copy
import dataclasses
import itertools
from collections import Counter, OrderedDict, defaultdict, deque
from numbers import Real
from typing import Any

import numpy as np
import simpy
from simpy.events import PENDING
from simpy.resources.store import StoreGet

import depend as dp

_ATOMS = frozenset([type(None), bool, int, float, str, bytes])
_MAPPINGS = frozenset([dict, defaultdict, OrderedDict, Counter])


def copied(payload: Any, copies: dict[int, Any] | None = None) -> Any:
    """Plain data is copied: containers, arrays, and dataclasses that compare by value.

    Anything else, such as an event to reply by, is passed as it is. `copies` keeps shared items shared.
    """
    kind = type(payload)
    if kind in _ATOMS:
        return payload
    copies = {} if copies is None else copies
    if id(payload) in copies:
        return copies[id(payload)]
    if isinstance(payload, tuple):
        items = [copied(item, copies) for item in payload]
        is_same = all(new is old for new, old in zip(items, payload))
        return payload if is_same else getattr(kind, "_make", kind)(items)
    is_record = dataclasses.is_dataclass(kind) and kind.__eq__ is not object.__eq__
    if not (is_record or kind in _MAPPINGS or kind in (list, deque, set, bytearray, np.ndarray)):
        return payload
    made = copies[id(payload)] = copy.copy(payload)
    if is_record:
        for field in dataclasses.fields(payload):
            object.__setattr__(made, field.name, copied(getattr(payload, field.name), copies))
    elif kind is np.ndarray and payload.dtype == object:
        for index, item in np.ndenumerate(payload):
            made[index] = copied(item, copies)
    elif kind in _MAPPINGS or kind in (list, deque):
        for key, item in payload.items() if kind in _MAPPINGS else enumerate(payload):
            made[key] = copied(item, copies)
    return made


class Inbox(simpy.Store):
    """A store that gives nothing to a receiver that has stopped waiting."""

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__(env)
        self.tickets = itertools.count()

    def receive(self, timeout: float | None) -> "Reception":
        if timeout is not None and not (isinstance(timeout, Real) and timeout >= 0):
            raise dp.InputError(f"the timeout of receive must be zero or more, got {timeout!r}")
        reception = Reception(self)
        if timeout is not None and reception._value is PENDING:
            self._env.timeout(timeout).callbacks.append(reception.time_out)
        return reception

    def deliver(self, message: Any) -> None:
        """As `put`, without its queue for a place: an inbox is never full."""
        self.items.append(message)
        self._env.event().succeed().callbacks.append(self._trigger_get)

    def _trigger_get(self, _: object) -> None:
        if self.items and self.get_queue:
            self.get_queue.pop(0).succeed(self.items.pop(0))


class _Waiters(list[Any]):
    """An event's callbacks. SimPy removes one when a process stops waiting, as after ``event | timeout``."""

    __slots__ = ("reception",)
    reception: "Reception"

    def append(self, callback: Any) -> None:
        list.append(self, callback)
        if self.reception.is_abandoned:
            self.reception.wait_again()

    def remove(self, callback: Any) -> None:
        list.remove(self, callback)
        if not self:
            self.reception.abandon()


class Reception(StoreGet):
    """The wait for one message. While nothing waits for it, it leaves the messages in the inbox.

    A process may keep it, and later wait again or ask whether it has happened. It then takes one.
    """

    resource: Inbox

    def __init__(self, inbox: Inbox) -> None:
        self.env, self.resource, self.proc = inbox._env, inbox, inbox._env.active_process
        self.ticket, self.is_abandoned, self._is_cancelled = next(inbox.tickets), False, False
        self._start()
        inbox.get_queue.append(self)
        inbox._trigger_get(None)

    def _start(self) -> None:
        self._value, self.callbacks = PENDING, _Waiters()
        self.callbacks.reception = self

    def abandon(self) -> None:
        self.is_abandoned = True
        if self._value is not PENDING:  # a message came at this very instant
            list.append(self.callbacks, self._give_back)
        elif self in self.resource.get_queue:
            self.resource.get_queue.remove(self)

    def _give_back(self, _: object) -> None:
        if self.is_abandoned and self._value is not None:
            self.resource.items.insert(0, self._value)
            self._start()
            self.resource._trigger_get(None)

    def wait_again(self) -> None:
        self.is_abandoned = False
        if self._value is PENDING and not self._is_cancelled:
            bisect.insort(self.resource.get_queue, self, key=lambda one: one.ticket)
            self.resource._trigger_get(None)

    def _take_if_abandoned(self) -> None:
        if not self.is_abandoned or self._is_cancelled:
            return
        if self._value is not PENDING:
            self.is_abandoned = False
        elif self.resource.items:
            self.is_abandoned, self._ok, self._value = False, True, self.resource.items.pop(0)
            self.callbacks = None  # type: ignore[assignment]

    @property
    def triggered(self) -> bool:
        self._take_if_abandoned()
        return self._value is not PENDING

    @property
    def processed(self) -> bool:
        self._take_if_abandoned()
        return self.callbacks is None

    @property
    def value(self) -> Any:
        self._take_if_abandoned()
        return super().value

    def cancel(self) -> None:
        self._is_cancelled = True
        if self in self.resource.get_queue:
            self.resource.get_queue.remove(self)

    def time_out(self, _: object) -> None:
        if self._value is PENDING and not self._is_cancelled:
            self.cancel()
            self.succeed(None)
