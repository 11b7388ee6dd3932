"""`Outbox`: a queue of alarms that a thread of its own delivers, so that the feed never waits."""

import itertools
import logging
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.http.endpoint import Endpoint, Failure
from tick_inhib.streaming.connectors.journal import Journal
from tick_inhib.streaming.connectors.sinks import Courier, Delivery, SinkContext, Undelivered

_log = logging.getLogger(__name__)

#: The pause after a failure, in seconds. It doubles each time, but not beyond a minute, so that
#: alarms arrive soon after a server is back.
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0
#: The longest pause, in seconds, after an answer such as 404. Discord bars those who keep asking.
LONGEST_LASTING_PAUSE = 3600.0
#: The most alarms that may wait, because each checkpoint holds them all. The oldest are given up.
MOST_WAITING = 100_000
_REMINDER = 600.0  # seconds between two warnings of the same failure, so that it fills no log
#: At the end of a run, a Retry-After is waited out if it is at most this multiple of the patience.
#: Without a checkpoint that is two minutes, which outlasts a limit on messages a minute.
_ASKED_PATIENCES = 4
_WITHDRAWN = Failure("the outbox was closed, or the items were given up meanwhile")


class Outbox(Courier):
    """Sends in order, and tries again until the server takes an item.

    A refusal may be about the item or about the address. So later items are tried, and the refused
    one is given up only if the server takes one of them and then refuses it again.

    A subclass says how to send, in `_send`, and may have a `_chore` for the same thread.
    """

    def __init__(
        self, kind: str, endpoint: Endpoint, context: SinkContext, batch_size: int
    ) -> None:
        self.name, self._batch_size = context.new_name(kind, endpoint.mark), batch_size
        self._endpoint, self._source = endpoint, context.source
        position = context.positions.get(self.name) or {}
        self._journal = Journal(context.folder, self.name, position)
        stored = self._journal.undelivered(position.get("waiting", []))
        self._waiting = OrderedDict(enumerate(stored, 1))  # by a number that rises with each item
        self._n_written = len(stored)
        self._sending: list[int] = []  # the numbers in the request that is under way
        self._alone_to = 0  # items up to this number were in a refused request, so go one by one
        self._passed_to = 0  # items up to this number have had their chance to pass a refused one
        self._turns = itertools.count()  # chooses which item tries again to pass a refused one
        self._given_up: list[Undelivered] = []
        self._failure: Failure | None = None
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
            for record in self._journal.undelivered(records):
                self._n_written += 1
                self._waiting[self._n_written] = record
            idle = (number for number in self._waiting if number not in self._sending)
            for number in list(itertools.islice(idle, max(len(self._waiting) - MOST_WAITING, 0))):
                self._give_up(number, f"over {MOST_WAITING:,} alarms were waiting for {self.name}")
            self._changed.notify_all()

    def flush(self) -> Document:
        """What waits is made durable by being in the checkpoint."""
        with self._changed:
            given_up = (record for record, _ in self._given_up)
            waiting = [*given_up, *self._waiting.values()]
            return {"mark": self._endpoint.mark, "waiting": waiting} | self._journal.flush()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def delivery(self) -> Delivery:
        with self._changed:
            return Delivery(len(self._waiting), self._failure.reason if self._failure else None)

    def take_undelivered(self, everything: bool = False) -> list[Undelivered]:
        with self._changed:
            if self._crash:
                raise self._crash
            if everything:
                self.close()
                cause = f": {self._failure.reason}" if self._failure else ""
                for number in list(self._waiting):
                    self._give_up(number, f"the run ended before {self.name} took it{cause}")
            taken, self._given_up = self._given_up, []
            return taken

    def drain(self, patience: float, stopped: Callable[[], bool]) -> None:
        with self._changed:
            self._pause = self._backed_off_until = 0.0
            self._changed.notify_all()
            n_done, since = self._n_done, time.monotonic()
            while self._has_work() and not (self._crash or stopped()):
                if self._n_done > n_done:
                    n_done, since = self._n_done, time.monotonic()
                asked = max(self._asked_until - since, 0.0)
                excused = asked if asked <= _ASKED_PATIENCES * patience else 0.0
                if time.monotonic() >= since + excused + patience:
                    return
                self._changed.wait(0.02)

    def _send(self, items: list[Document]) -> Failure | None:
        raise NotImplementedError

    def _subject(self, item: Document) -> Hashable:
        """Items with the same subject, as the start and the end of an incident, stay in order."""
        raise NotImplementedError

    def _chore_due(self) -> float:
        """When `_chore` is next to be called, by the monotonic clock."""
        return math.inf

    def _chore(self) -> Failure | None:
        raise NotImplementedError

    def _has_work(self) -> bool:
        return bool(self._waiting) or time.monotonic() >= self._chore_due()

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
                wanted = 0.0 if self._waiting else self._chore_due()
                is_refused = self._failure and self._failure.is_refusal
                if not (is_refused and self._n_written > self._passed_to):  # or a new item may pass
                    wanted = max(wanted, self._backed_off_until)
                left = max(wanted, self._asked_until) - time.monotonic()
                if left <= 0:
                    return True
                self._changed.wait(min(left, LONGEST_PAUSE))
            return False

    def _send_oldest(self) -> None:
        with self._changed:
            numbers = list(itertools.islice(self._waiting, self._batch_size))
        if numbers and numbers[0] <= self._alone_to:
            del numbers[1:]
        failure = self._deliver(numbers)
        if failure and failure.is_refusal:
            self._alone_to = max(self._alone_to, numbers[-1])
            if len(numbers) > 1:
                return
            failure = self._judge(numbers[0], failure)
        self._note(failure)

    def _judge(self, refused: int, refusal: Failure) -> Failure | None:
        """Give up the oldest item if the fault proves to be its own."""
        for other in self._others():
            if (failure := self._deliver([other])) is None:
                break
            if not failure.is_refusal:
                return failure
            if self._failure is None:  # say so now, as trying all the others may take long
                self._note(failure)
        else:
            return refusal
        failure = self._deliver([refused])  # the address may have been mended in between
        if not (failure and failure.is_refusal):
            return failure
        with self._changed:
            self._give_up(refused, f"{self.name} refused it: {failure.reason}")
            self._n_done += 1
        return None

    def _others(self) -> Iterator[int]:
        """The later items to try after a refusal: all that are untried, or else one, in turns."""
        with self._changed:
            waiting, n_written = self._waiting.copy(), self._n_written
        passed_to, firsts = self._passed_to, dict[Hashable, int]()
        for number, item in waiting.items():
            is_first = firsts.setdefault(self._subject(item), number) == number
            if is_first and len(firsts) > 1 and number > passed_to:
                yield number
                self._passed_to = number
        others = list(firsts.values())[1:]
        self._passed_to = n_written
        if others and others[-1] <= passed_to:
            yield others[next(self._turns) % len(others)]

    def _deliver(self, numbers: list[int]) -> Failure | None:
        """One request. The items leave the queue if the server takes them."""
        with self._changed:
            if self._is_closed or not numbers or any(n not in self._waiting for n in numbers):
                return _WITHDRAWN
            self._sending, items = numbers, [self._waiting[number] for number in numbers]
        failure = self._send(items)
        with self._changed:
            self._sending = []
            if self._is_closed:
                return _WITHDRAWN
            if failure is None:
                self._journal.add(items)
                for number in numbers:
                    del self._waiting[number]
                self._n_done += len(numbers)
                self._note(None)
        return failure

    def _give_up(self, number: int, reason: str) -> None:
        if record := self._waiting.pop(number, None):
            self._given_up.append(Undelivered(record, reason))

    def _note(self, failure: Failure | None) -> None:
        if failure is _WITHDRAWN:
            return
        now = time.monotonic()
        with self._changed:
            before, self._failure = self._failure, failure
            longest = LONGEST_LASTING_PAUSE if failure and failure.is_lasting else LONGEST_PAUSE
            self._pause = min(max(2 * self._pause, FIRST_PAUSE), longest) if failure else 0.0
            self._backed_off_until = now + self._pause
            self._asked_until = now + failure.retry_after if failure and failure.retry_after else 0
        if failure is None:
            if before:
                _log.info(f"Alarms reach {self.name} again.")
        elif not before or failure.reason != before.reason or now > self._warned_at + _REMINDER:
            self._warned_at = now
            _log.warning(f"Alarms cannot reach {self.name}, and are tried again: {failure.reason}.")
