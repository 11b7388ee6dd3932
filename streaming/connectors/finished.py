"""A finished file, which can be looked over before it is watched, whatever its size."""

import dataclasses
import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.io.labels import Coded
from tick_inhib.io.text.decoding import MAX_LINE
from tick_inhib.streaming.connectors.batches import Batch, Reject, Row
from tick_inhib.streaming.connectors.decoder import Decoder
from tick_inhib.streaming.connectors.sources import Chunk
from tick_inhib.streaming.intake.lookout import Lookout
from tick_inhib.streaming.keyed.admission import FUTURE

#: Seconds by which rows may be out of order for a monitor to sort them as it reads. It holds that
#: much of the feed in memory. A file with more disorder is read whole.
MOST_DISORDER = 3600.0
AHEAD = "its time is far ahead of the other rows, or of the computer's clock"
#: Bytes that are decoded at once. The first block is large, as it settles the format of the times.
_FIRST_BLOCK, _BLOCK = 1 << 24, 1 << 22
#: A file is in order but for stray rows, and not shuffled, if no more than this share is far off.
_STRAY_SHARE = 0.02
_LONG_AGO = 365 * 86_400.0  # seconds before a file's first row; a later row may only be misplaced
_MOST_STRAYS = 10  # in a file that is not read whole; more may be a part of it that is out of place


@dataclasses.dataclass
class Survey:
    """What some rows hold, and how far they are out of order."""

    keys: Counter[str] = dataclasses.field(default_factory=Counter)  # the rows of each
    nodes: set[str] = dataclasses.field(default_factory=set)
    is_ordered: bool = True
    n_strays: int = 0  # rows far ahead of those around them, or far before the first row
    disorder: float = 0.0  # the most by which any other row is behind an earlier one

    def __post_init__(self) -> None:
        self._lookout, self._waiting = Lookout(has_calendar=True), np.empty(0)
        self._first, self._last = math.inf, -math.inf

    @property
    def is_shuffled(self) -> bool:
        """Whether the order is too poor for a monitor to put right as it reads."""
        most_strays = min(_STRAY_SHARE * self.keys.total(), _MOST_STRAYS)
        return self.disorder > MOST_DISORDER or self.n_strays > most_strays

    def count(self, batch: Batch) -> None:
        """Note the keys and nodes of a batch."""
        sizes = np.bincount(batch.keys.codes, minlength=len(batch.keys.names)).tolist()
        self.keys.update({key: n for key, n in zip(batch.keys.names, sizes, strict=True) if n})
        self.nodes.update(batch.nodes.names if batch.nodes else ())

    def follow(self, times: Floats) -> None:
        """Note the order of the next rows."""
        if not len(times):
            return
        self.is_ordered &= bool(times[0] >= self._last and (times[1:] >= times[:-1]).all())
        clock, self._last = self._lookout.clock, times[-1]
        times = np.append(self._waiting, times)
        if verdicts := self._lookout.screen(times, np.zeros(len(times), np.uint8)):
            times, self._waiting = times[verdicts.passed], times[verdicts.waiting]
            self.n_strays += len(verdicts.strays)
        if self._first == math.inf and len(times):
            self._first = times[0]
        if not self.is_ordered:
            are_stray = times < self._first - _LONG_AGO
            self.n_strays += int(are_stray.sum())
            self.disorder = float(np.max(_delays(times, clock)[~are_stray], initial=self.disorder))


def batches_of(path: Path, decoder: Decoder) -> Iterator[Batch]:
    """A text file's rows. Only the first block keeps its text; others are read again at need."""
    starts = list[tuple[int, int]]()

    @functools.lru_cache(maxsize=4)
    def describer(block: int) -> Callable[[int], Row]:
        return decoder.decode(next(_blocks(path, *starts[block]))[1], False)[0].describe

    def describe(origin: int) -> Row:
        block, row = divmod(origin, _FIRST_BLOCK)  # no block has as many rows as that
        return describer(block)(row) if block else in_first_block(row)

    decoder.schema.format.rewind()
    for block, (offset, chunk) in enumerate(_blocks(path)):
        starts.append((offset, chunk.numbers[0]))
        batch = decoder.decode(chunk, False)[0]
        if not block:
            in_first_block = batch.describe
        origins = batch.origins + block * _FIRST_BLOCK
        yield dataclasses.replace(batch, origins=origins, describe=describe)


def in_order(whole: Batch, rejects_strays: bool) -> Batch:
    """The rows sorted by time. If asked, a row dated far ahead of those around it is rejected.

    Sorting would move such a row to the end, where it looks like the end of a long silence.
    """
    order = np.argsort(whole.times, kind="stable")
    if rejects_strays and (strays := _strays(whole.times, whole.keys.codes)):
        rejects = [Reject(FUTURE, AHEAD, whole.row(row)) for row in sorted(strays)]
        whole = dataclasses.replace(whole, rejects=whole.rejects + rejects)
        order = order[~np.isin(order, strays)]
    return whole.take(order, rejects=True)


def _strays(times: Floats, keys: Integers) -> list[int]:
    """The rows that are far ahead, if nearly all the others are in order."""
    if not (verdicts := (lookout := Lookout(has_calendar=True)).screen(times, keys)):
        return []
    last = lookout.finish(times[verdicts.waiting]).strays
    strays = verdicts.strays + [verdicts.waiting[place] for place in last]
    n_behind = np.sum(_delays(times[verdicts.passed], -math.inf) > MOST_DISORDER)
    return strays if n_behind + len(strays) <= _STRAY_SHARE * len(times) else []


def _delays(times: Floats, clock: float) -> Floats:
    """How far each time is behind the latest before it, or behind `clock`."""
    return np.maximum(np.maximum.accumulate(times), clock) - times


def _blocks(path: Path, offset: int = 0, line: int = 1) -> Iterator[tuple[int, Chunk]]:
    """The file in chunks of whole lines, each with its offset, from this `offset` and `line`."""
    with path.open("rb") as file:
        file.seek(offset)
        while (data := file.read(_BLOCK if offset else _FIRST_BLOCK)) or not offset:
            data += (rest := file.readline(2 * MAX_LINE))
            while rest and not rest.endswith(b"\n"):  # the line will be refused as too long
                rest = file.readline(MAX_LINE)
            data = data.lstrip(b"\0").removesuffix(b"\n") + b"\n"
            numbers = range(line, line := line + data.count(b"\n"))
            yield offset, Chunk(data, numbers, fresh=not offset)
            offset = max(file.tell(), 1)


def joined(parts: list[Batch]) -> Batch:
    """The batches of one file as one."""
    if len(parts) == 1:
        return parts[0]
    arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    columns: Document = {n: np.concatenate([getattr(part, n) for part in parts]) for n in arrays}
    nodes = [part.nodes for part in parts if part.nodes]
    return dataclasses.replace(
        parts[0],
        **columns,
        nodes=_joined_labels(nodes) if nodes else None,
        keys=_joined_labels([part.keys for part in parts]),
        rejects=[reject for part in parts for reject in part.rejects],
        n_asides=sum(part.n_asides for part in parts),
    )


def _joined_labels(parts: list[Coded]) -> Coded:
    names = list(dict.fromkeys(itertools.chain.from_iterable(part.names for part in parts)))
    numbers = {name: number for number, name in enumerate(names)}
    return Coded(np.concatenate([part.numbers(numbers) for part in parts]), names)
