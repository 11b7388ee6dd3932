"""What an incident is called, with its numbers."""

import math

from tick_inhib.streaming.alarm import Incident
from tick_inhib.streaming.feed import zones
from tick_inhib.streaming.feed.seasonal.series import HORIZON, Opening

_UNITS = (("days", 86_400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))
_SAME_DAY, _TO_THE_SECOND = 12 * 3600.0, 300.0
_SURELY_STALLED = 30.0  # events missed: even a tenth of the rate would hardly leave such a gap
EXPIRED = "the key has been idle for too long, and is forgotten"


def duration(seconds: float) -> str:
    """A length of time to two digits, in the largest unit of which it has about two."""
    name, size = next(((n, size) for n, size in _UNITS if seconds >= 1.95 * size), _UNITS[-1])
    value = seconds / size
    return f"{value:,.0f} {name}" if value >= 10 else f"{value:.2g} {name}"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}".removesuffix(".0")


def opened(opening: Opening, time: float, zone: zones.Zone, of_node: bool) -> str:
    """Such as "rate fell: 212 events since 14:05, where 540 were expected"."""
    count, since = round(opening.observed), f"since {_clock(opening.start, time, zone)}"
    if opening.kind == "interaction":
        what = "events bunched" if opening.direction > 0 else "events spread out"
        share = min(opening.ratio * opening.usual, 1.0)
        form = ".0%" if abs(share - opening.usual) >= 0.03 else ".1%"
        return (
            f"{what}: about {share:{form}} of {_events(count)} {since} came within "
            f"{duration(opening.span)} of another, where {opening.usual:{form}} usually do"
        )
    what = "rate rose" if opening.direction > 0 else "rate fell"
    if opening.kind == "stall":
        what = f"the {'node' if of_node else 'feed'} has stalled"
        what += ", or its rate fell sharply" if opening.expected < _SURELY_STALLED else ""
    return f"{what}: {_events(count)} {since}, {_where(opening.expected)}"


def closed(incident: Incident, end: float, eased: bool) -> str:
    """Such as "back to normal after 3 h: 212 events, where 540 were expected"."""
    lasted = duration(end - incident.start)
    what = f"{'eased' if eased else 'back to normal'} after {lasted}"
    if incident.accepted:
        what = f"the change has lasted {lasted}, and is accepted as the new normal"
    if incident.kind == "interaction" or incident.observed is None or incident.expected is None:
        return what
    totals = f"{what}: {_events(incident.observed)}, {_where(incident.expected)}"
    if not incident.observed or incident.expected < 1:
        return totals
    share = f"{incident.peak:{'.1%' if 0 < incident.peak < 0.01 else '.0%'}} of"
    peak = f"{amount(incident.peak)} times" if incident.peak >= 2 else share
    return f"{totals}; at its peak, {peak} the expected rate"


def _events(count: int) -> str:
    return "1 event" if count == 1 else f"{count:,} events" if count else "no events"


def _where(expected: float) -> str:
    number = amount(expected)
    verb = "was" if number == "1" else "were"
    return f"where {'none' if number == '0' else number} {verb} expected"


def outlook(learning: bool, outage: float, halving: float) -> str:
    if learning:
        return "Noticing an outage or a halving needs 40 events, and 12 minutes or 12 bins, first."
    first, second = (
        f"about {duration(seconds)}" if seconds < math.inf else f"over {duration(HORIZON)}"
        for seconds in (outage, halving)
    )
    return f"An outage would now take {first} to notice, and a halving {second}."


def _clock(start: float, now: float, zone: zones.Zone) -> str:
    """The local time of `start`, with its date or seconds if a reader at `now` needs them."""
    moment, ago = zones.local(zone, start), now - start
    clock = moment.time().isoformat(
        "seconds" if ago < _TO_THE_SECOND and moment.second else "minutes"
    )
    return f"{moment.date()} {clock}" if ago > _SAME_DAY else clock
