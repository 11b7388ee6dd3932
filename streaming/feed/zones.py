"""A time zone's offset from UTC, and when it next changes."""

import bisect
import datetime
import functools
import math
import zoneinfo

from tick_inhib.streaming.feed.stamps import StampZone

#: A zone's name, or the local time that a feed's stamps show.
Zone = str | StampZone

_STRIDE, _N_STRIDES = 86_400, 32  # no zone has changed its offset twice in a day
_EARLIEST, _LATEST = -6e10, 2.5e11  # within the years that `datetime` has


def offset_at(zone: Zone, time: float) -> float:
    return local(zone, time).utcoffset().total_seconds()  # type: ignore[union-attr]


def local(zone: Zone, time: float) -> datetime.datetime:
    since = datetime.timedelta(seconds=min(max(time, _EARLIEST), _LATEST))
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    return (epoch + since).astimezone(tzinfo_at(zone, time))


def tzinfo_at(zone: Zone, time: float) -> datetime.tzinfo:
    if isinstance(zone, StampZone):
        return datetime.timezone(datetime.timedelta(seconds=zone.at(time).shown))
    return zoneinfo.ZoneInfo(zone)


def offsets(zone: Zone, time: float) -> tuple[float, float, float]:
    """The offset at `time`, a later time until which it holds, and the offset from then on."""
    if isinstance(zone, StampZone):
        return zone.offsets(time)
    if zone == "UTC":
        return 0.0, math.inf, 0.0
    block = math.floor(time / (_STRIDE * _N_STRIDES))
    until = next(change for change in _changes(zone, block) if change > time)
    return offset_at(zone, time), until, offset_at(zone, until)


@functools.lru_cache(maxsize=256)
def _changes(zone: str, block: int) -> list[float]:
    """The times within a block of days at which the offset changes, and then the block's end."""
    found = []
    for stride in range(block * _N_STRIDES, (block + 1) * _N_STRIDES):
        seconds = range(stride * _STRIDE, (stride + 1) * _STRIDE + 1)
        if (offset := offset_at(zone, seconds[0])) != offset_at(zone, seconds[-1]):
            first = bisect.bisect(seconds, False, key=lambda t: offset_at(zone, t) != offset)
            found.append(float(seconds[first]))
    return [*found, float((block + 1) * _N_STRIDES * _STRIDE)]
