"""What the page shows, as JSON values. Its times are on the monitors' clock."""

import copy
import dataclasses
import hashlib
import time
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.text import printable
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming.feed import wording, zones
from tick_inhib.streaming.report import intensity
from tick_inhib.streaming.report.incidents import Entry
from tick_inhib.streaming.report.ranking import Standing, rank_keys
from tick_inhib.streaming.report.rates import Curve
from tick_inhib.streaming.report.recorder import LIVE_DAYS, Recorder
from tick_inhib.streaming.service.clock import zone_of
from tick_inhib.streaming.service.pipeline import Pipeline
from tick_inhib.streaming.service.status import feed_monitors

_LONGEST_NAME = 200
#: A saved page has charts for _MOST_CHARTED keys, or fewer if their bins pass _MOST_BINS.
_MOST_CHARTED, _MOST_BINS = 100, 250_000
_LONGEST_CALENDAR = 100 * 365 * 86_400.0  # seconds over which summer time is looked up


class Sample(NamedTuple):
    """What `intensity.picture` takes. Nothing changes these arrays, so any thread may read them."""

    times: Floats
    nodes: Integers
    process: SignedHawkes | None


class Reading(NamedTuple):
    """All that needs the pipeline's thread. `finish` does the slow rest."""

    document: Document
    samples: dict[str, Sample | str]  # by the key's id; text says why there is none


def key_id(key: str) -> str:
    """A short name for a key, whatever characters it has."""
    return hashlib.blake2b(key.encode(errors="surrogatepass"), digest_size=6).hexdigest()


def read(recorder: Recorder, asked: Collection[str] | None = None) -> Reading:
    """With `asked`, the charts are of the keys with those ids and of the first, as for a server."""
    pipeline, rates = recorder.pipeline, recorder.rates()
    entries, total = _entries(recorder), rates.total()
    keys = rank_keys(recorder, rates)
    ids, charted = list(map(key_id, keys)), keys
    if asked is not None:
        charted = {k: keys[k] for n, k in enumerate(keys) if not n or ids[n] in asked}
    curves: Document = {}
    samples: dict[str, Sample | str] = {}
    n_bins = 0
    for key in charted:
        if asked is None and (len(samples) >= _MOST_CHARTED or n_bins > _MOST_BINS):
            break
        samples[key_id(key)] = _sample(recorder, key)
        if curve := rates.of(key):
            curves[key_id(key)], n_bins = _curve(curve), n_bins + len(curve.observed)
    times = [entry.start for entry in entries] + ([] if total is None else [*total.edges[[0, -1]]])
    source, standings = pipeline.feed.source, map(_column, zip(*keys.values(), strict=True))
    document = {
        "source": _name(pipeline.config.source_name),
        "monitor": "DriftMonitor" if recorder.tests_a_model else "FeedMonitor",
        "about": _about(recorder, keys),
        "made": time.time(),
        "days_kept": LIVE_DAYS if recorder.is_live else None,
        "is_keyed": bool(pipeline.feed.schema.key),
        "clock": _clock(recorder, min(times, default=0.0), max(times, default=0.0)),
        "total": total and _curve(total),
        "curves": curves,
        "incidents": _incidents(entries),
        "n_dropped": recorder.incidents.n_dropped,
        "keys": list(zip(ids, map(_name, keys), *standings, strict=True)),
        "key_fields": ["id", "name", *Standing._fields],
        "tally": copy.deepcopy(vars(pipeline.tally)),
        "backlog": source.backlog() if source and source.live else None,
    }
    return Reading(document, samples)


def finish(reading: Reading, pipeline: Pipeline, wanted: Collection[str]) -> Document:
    """Add the source's health, and the intensities of the keys whose ids are `wanted`."""
    source = pipeline.feed.source
    health = source.health() if source and source.live else None
    deliveries = pipeline.dispatcher.deliveries()
    return reading.document | {
        "age": time.time() - reading.document["made"],
        "intensities": {own: _intensity(reading.samples[own]) for own in wanted},
        "health": {
            "is_up": health and health.is_up,
            "problem": health and health.problem and printable(health.problem),
            "lag": pipeline.lag if health else None,
            "deliveries": [[name, *delivery] for name, delivery in deliveries.items()],
        },
    }


def _entries(recorder: Recorder) -> list[Entry]:
    """With the peaks that the open incidents have reached."""
    monitors = feed_monitors(recorder.pipeline.monitors)
    for (key, number), entry in recorder.incidents.open.items():
        if monitor := monitors.get(key):
            entry.peak = next((i.peak for i in monitor.incidents if i.id == number), entry.peak)
    return recorder.incidents.entries()


def _incidents(entries: list[Entry]) -> list[Document]:
    """The latest first."""
    entries = sorted(entries, key=lambda entry: -entry.opened)
    peaks, counts = _column([e.peak for e in entries]), _column([e.expected for e in entries])
    return [
        {field.name: getattr(entry, field.name) for field in dataclasses.fields(entry)}
        | {"id": key_id(entry.key), "key": _name(entry.key), "node": _name(entry.node or "")}
        | {"peak": peak, "expected": expected}
        for entry, peak, expected in zip(entries, peaks, counts, strict=True)
    ]


def _about(recorder: Recorder, keys: Collection[str]) -> str:
    pipeline = recorder.pipeline
    if pipeline.monitors is None:
        return "No event has come yet."
    given = pipeline.monitors.monitor.intake.detector.arguments
    each = " for each key" * bool(pipeline.feed.schema.key)
    if recorder.tests_a_model:
        every = f"{given.false_alarm_interval:,.0f} events"
        return f"DriftMonitor tests a Hawkes model, with one false alarm in {every}{each}."
    every = wording.duration(given.seconds_between)
    about = f"FeedMonitor learns the rhythm, and aims at one false alarm in {every}{each}."
    feeds = feed_monitors(pipeline.monitors)
    return " ".join([about, *(feeds[key].outlook() for key in keys if len(keys) == 1)])


def _clock(recorder: Recorder, first: float, last: float) -> Document:
    """`shift` gives the file's own times, and `offsets` are the zone's, each from some time on."""
    pipeline = recorder.pipeline
    form, zone = pipeline.feed.schema.format, zone_of(pipeline.monitors, pipeline.config.timezone)
    shift = pipeline.zero - form.zero
    offsets, now = list[list[float]](), max(first, last - _LONGEST_CALENDAR) + shift
    while form.is_absolute and now <= last + shift:
        offset, until = zones.offset_at(zone, now), zones.offsets(zone, now)[1]
        if not offsets or offsets[-1][1] != offset:
            offsets.append([now, offset])
        now = until
    in_seconds = bool(form.unit) or not recorder.tests_a_model
    return {"shift": shift, "zone": str(zone), "offsets": offsets, "in_seconds": in_seconds}


def _curve(curve: Curve) -> Document:
    seen = np.flatnonzero(curve.watched)
    bins = slice(seen[0], seen[-1] + 1) if len(seen) else slice(0, 0)
    values = {name: _listed(getattr(curve, name)[bins]) for name in Curve._fields[1:]}
    return {"start": curve.edges[bins.start], "width": curve.edges[1] - curve.edges[0], **values}


def _sample(recorder: Recorder, key: str) -> Sample | str:
    monitor, recent = recorder.members[key], recorder.recent(key)
    if recorder.pipeline.feed.schema.count:
        return "counts do not give the times of events"
    if recent is None:
        return "no event has come since the monitor started"
    process = monitor.intake.detector.process if recorder.tests_a_model else None
    if recorder.tests_a_model and process is None:
        return "the monitor is still learning its model"
    return Sample(recent.times, recent.nodes, process)


def _intensity(sample: Sample | str) -> Document:
    if isinstance(sample, str):
        return {"missing": sample}
    try:
        picture = intensity.picture(*sample)
    except ValueError as error:
        return {"missing": str(error)}
    for node in picture["nodes"]:
        node.update({name: _listed(node[name], 8) for name in ("events", "restarts")})
        node.update(name=_name(node["name"]), underlying=_listed(node["underlying"]))
    return picture | {"grid": _listed(picture["grid"], 8)}


def _name(name: str) -> str:
    return printable(name[:_LONGEST_NAME]) + "..." * (len(name) > _LONGEST_NAME)


def _listed(values: Floats, digits: int = 4) -> list[float | None]:
    """Short in JSON: so many significant digits, but none lost before the point. NaN is null."""
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    exponents = np.floor(np.log10(np.maximum(np.abs(values), 1e-100)))
    scales = 10.0 ** np.maximum(digits - 1 - exponents, 0)
    rounded = np.round(values * scales) / scales
    cells, whole = rounded.astype(object), (rounded % 1 == 0) & (np.abs(rounded) < 2**53)
    cells[whole], cells[~known] = rounded[whole].astype(np.int64), None
    return cells.tolist()


def _column(values: Sequence[Any]) -> Sequence[Any]:
    """Measurements are shortened, and text and counts stay as they are."""
    measured = any(isinstance(value, float) for value in values)
    return _listed(np.array(values, float)) if measured else values
