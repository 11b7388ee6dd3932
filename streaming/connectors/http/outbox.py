"""`Outbox`: a queue of alarms that a thread of its own delivers, so that the feed never waits."""

import itertools
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.http.endpoint import Endpoint, Failure
from tick_inhib.streaming.connectors.journal import Journal
from tick_inhib.streaming.connectors.sinks import Courier, Delivery, SinkContext, Undelivered

_log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds after a failure; each is twice the one before
#: Every checkpoint holds all that wait. Beyond this many, the oldest are given up.
MOST_WAITING = 100_000
_REMINDER = 600.0  # seconds between two warnings of the same failure


class Outbox(Courier):
    """Sends in order, and tries again until the server takes or refuses an item.

    A subclass says how, in `_send`, and may have a `_chore` for the same thread.
    """

    def __init__(
        self, kind: str, endpoint: Endpoint, context: SinkContext, batch_size: int
    ) -> None:
        self.name, self._batch_size = context.new_name(kind, endpoint.mark), batch_size
        self._endpoint, self._source = endpoint, context.source
        position = context.positions.get(self.name) or {}
        self._journal = Journal(context.folder, self.name, position)
        self._waiting = deque(self._journal.undelivered(position.get("waiting", [])))
        self._sending: list[Document] = []  # the oldest, which have left `_waiting`
        self._one_by_one = False
        self._given_up: list[Undelivered] = []
        self._problem: str | None = None
        self._crash: Exception | None = None
        self._n_done, self._is_closed, self._warned_at = 0, False, 0.0
        # The next try waits for both the back-off and the pause that the server asked for.
        self._pause = self._backed_off_until = self._asked_until = 0.0
        self._changed = threading.Condition()
        if self._waiting:
            _log.info(f"{len(self._waiting):,} alarm(s) from the checkpoint wait for {self.name}.")

    def start(self) -> None:
        threading.Thread(target=self._work, name=f"outbox of {self.name}", daemon=True).start()

    def write(self, records: list[Document]) -> None:
        with self._changed:
            self._waiting.extend(self._journal.undelivered(records))
            reason = f"over {MOST_WAITING:,} alarms were waiting for {self.name}"
            while len(self._waiting) > MOST_WAITING:
                self._given_up.append(Undelivered(self._waiting.popleft(), reason))
            self._changed.notify_all()

    def flush(self) -> Document:
        """What waits is made durable by being in the checkpoint."""
        with self._changed:
            given_up = (record for record, _ in self._given_up)
            waiting = [*given_up, *self._sending, *self._waiting]
            return {"mark": self._endpoint.mark, "waiting": waiting} | self._journal.flush()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def delivery(self) -> Delivery:
        with self._changed:
            return Delivery(len(self._sending) + len(self._waiting), self._problem)

    def take_undelivered(self, everything: bool = False) -> list[Undelivered]:
        with self._changed:
            if self._crash:
                raise self._crash
            taken, self._given_up = self._given_up, []
            if everything:
                self.close()
                cause = f": {self._problem}" if self._problem else ""
                reason = f"the run ended before {self.name} took it{cause}"
                taken += [Undelivered(r, reason) for r in (*self._sending, *self._waiting)]
                self._sending, self._waiting = [], deque()
            return taken

    def drain(self, patience: float, stopped: Callable[[], bool]) -> None:
        with self._changed:
            self._pause = self._backed_off_until = 0.0
            self._changed.notify_all()
            n_done, deadline = self._n_done, time.monotonic() + patience
            while self._has_work() and not (self._crash or stopped()):
                if self._n_done > n_done:
                    n_done, deadline = self._n_done, time.monotonic() + patience
                if time.monotonic() >= deadline:
                    return
                self._changed.wait(0.02)

    def _send(self, items: list[Document]) -> Failure | None:
        raise NotImplementedError

    def _chore_due(self) -> float:
        """When `_chore` is next to be called, by the monotonic clock."""
        return math.inf

    def _chore(self) -> Failure | None:
        raise NotImplementedError

    def _has_work(self) -> bool:
        return bool(self._sending or self._waiting) or time.monotonic() >= self._chore_due()

    def _work(self) -> None:
        try:
            while self._wait_for_work():
                if time.monotonic() >= self._chore_due():
                    self._note(self._chore())
                else:
                    self._send_oldest()
        except Exception as error:  # such as a full disk under the journal; the monitor stops
            self._crash = error

    def _wait_for_work(self) -> bool:
        with self._changed:
            while not self._is_closed:
                wanted = 0.0 if self._sending or self._waiting else self._chore_due()
                left = max(wanted, self._backed_off_until, self._asked_until) - time.monotonic()
                if left <= 0:
                    return True
                self._changed.wait(min(left, LONGEST_PAUSE))
            return False

    def _send_oldest(self) -> None:
        """After a refusal the items go one by one, so that one cannot take others with it."""
        with self._changed:
            if not self._sending:
                self._sending = list(itertools.islice(self._waiting, self._batch_size))
                self._one_by_one = False
                for _ in self._sending:
                    self._waiting.popleft()
            items = self._sending[:1] if self._one_by_one else self._sending[:]
        failure = self._send(items) if items else None
        with self._changed:
            if self._is_closed:
                return
            if failure is None or not failure.is_refusal:
                self._note(failure)
            if failure is None:
                self._journal.add(items)
            elif failure.is_refusal and len(items) == 1:
                reason = f"{self.name} refused it: {failure.reason}"
                self._given_up.append(Undelivered(items[0], reason))
            else:
                self._one_by_one |= failure.is_refusal
                return
            del self._sending[: len(items)]
            self._n_done += len(items)
            self._changed.notify_all()

    def _note(self, failure: Failure | None) -> None:
        now = time.monotonic()
        with self._changed:
            before, self._problem = self._problem, failure.reason if failure else None
            doubled = min(max(2 * self._pause, FIRST_PAUSE), LONGEST_PAUSE)
            self._pause = doubled if failure else 0.0
            self._backed_off_until = now + self._pause
            self._asked_until = now + (failure.retry_after if failure else 0.0)
        if failure is None:
            if before:
                _log.info(f"Alarms reach {self.name} again.")
        elif failure.reason != before or now > self._warned_at + _REMINDER:
            self._warned_at = now
            _log.warning(f"Alarms cannot reach {self.name}, and are tried again: {failure.reason}.")
