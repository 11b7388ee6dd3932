"""A series and a ledger of format version 1 or 2, in the present form."""

import math
from collections.abc import Mapping

import numpy as np

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.feed.seasonal import state
from tick_inhib.streaming.feed.seasonal.state import (
    DIP,
    MINUTE,
    N_DAYS,
    N_SLOTS,
    SLOT,
    SPANS,
    record,
)

_MARK = record("time observed expected excess")
_DISPERSION = record("total weight new_total new_weight value")
_WINDOW = record(
    "fade observed capped expected low high",
    dispersions=(_DISPERSION, 3),
    scores=("f8", 2),
    calm=(_MARK, 2),
)
_TIMING_WINDOW = record(
    "events squares", excess=("f8", 3), dispersions=(_DISPERSION, 3), calm=(_MARK, 3)
)
_LIMIT = record(
    "budget shift base scale recent value entry top bottom",
    "n_peaks stale",
    peaks=("f4", 24),
    ages=("f4", 24),
)
_EPISODE = record(
    "opened observed expected usual span ratio peak patience dispersion recovery recovered ended "
    "ended_peak",
    "is_open news direction stalled decay swings relapse",
    start=_MARK,
    lasting=_MARK,
)
_RHYTHM = record(
    "level_observed",
    "day skipped n_days",
    **dict.fromkeys(("level_expected", "levels", "weights"), ("f8", 9)),
    errors=("f8", (9, 9)),
    counts=("f8", 96),
    seconds=("f4", 96),
    flagged=("u1", 96),
    busiest=("f4", 96),
    lumps=("u2", 96),
    batched=("u1", 96),
    movable=("u1", 96),
    history=("f4", (35, 96)),
    experts=("f4", (9, 96)),
    **dict.fromkeys(("expected", "low", "high"), ("f4", 96)),
)
_TIMING = record(
    "mean_gap n_gaps weight mean_rate rate_squares",
    "",
    **dict.fromkeys(("traces", "shares", "mean_shares", "products", "usual", "excess"), ("f8", 3)),
    windows=(_TIMING_WINDOW, 4),
)
#: The record of a series in those versions.
SERIES = record(
    "now judged frame_end age refreshed faded_over width stamp phase step offset offset_until "
    "next_offset rate low_rate high_rate quiet_rate recent_count recent_seconds count expected low "
    "high total_count total_expected minute_end minute_count last_event last_rate mark silence "
    "missed stall_at patience owed overdue",
    "started slot by_rhythm batched n_frames n_logged",
    scores=("f8", 4),
    easy_at=("f8", 2),
    rhythm=_RHYTHM,
    timing=_TIMING,
    windows=(_WINDOW, 8),
    limits=(_LIMIT, 5),
    episodes=(_EPISODE, 2),
)
#: The four of its nine experts that remain, and which of those gets the weight of each.
_KEPT, _HEIRS = [0, 5, 6, 8], [0, 1, 2, 2, 3, 1, 2, 2, 3]


def series(data: bytes) -> np.ndarray:
    """Each field keeps its value, and the fields that are new are worked out from the others."""
    old, new = np.frombuffer(data, SERIES), state.fresh()
    _copy(old, new)
    s = new[0]
    now = s["judged"], s["total_count"], s["total_expected"], 0.0
    s["frame_start"] = s["steep"][...] = now
    for episode, was in zip(s["episodes"], old[0]["episodes"], strict=True):
        episode["lately"], episode["back"] = episode["lasting"], (was["recovered"], *now[1:])
        episode["told"] = episode["ratio"]
        episode["pace"] = (was["observed"] - was["expected"]) / max(
            was["opened"] - was["start"]["time"], MINUTE
        )
        episode["mildest"] = abs(math.log(max(episode["ratio"], 1e-9)))
    r, was = s["rhythm"], old[0]["rhythm"]
    r["experts"], r["errors"] = was["experts"][_KEPT], was["errors"][np.ix_(_KEPT, _KEPT)]
    r["weights"] = np.bincount(_HEIRS, was["weights"])
    _set_records(r)
    return new


def _copy(old: np.ndarray, new: np.ndarray) -> None:
    if old.dtype.names and new.dtype.names:
        for name in set(old.dtype.names) & set(new.dtype.names):
            _copy(old[name], new[name])
    elif old.shape == new.shape and not new.dtype.names:
        new[...] = old


def _set_records(r: state.Record) -> None:
    """From the slots' counts. No dip is gross until a few days have shown the usual ones."""
    days = (r["day"] + np.arange(N_DAYS)) % N_DAYS  # the oldest first
    cells = np.nan_to_num(r["history"][days].astype(float))
    counts = np.vstack([np.where(cells < 0, -1 - cells, cells)[1:], r["counts"]])
    days = np.roll(days, -1)
    r["highest"][days, 0] = counts.max(axis=1) * MINUTE / SLOT
    for span, seconds in enumerate(SPANS[1:], 1):
        keep = math.exp(-SLOT / seconds)
        weights = (1 - keep) * seconds / SLOT * keep ** np.arange(N_SLOTS)
        sums = np.convolve(counts.ravel(), weights)[: counts.size]
        r["highest"][days, span] = sums.reshape(counts.shape).max(axis=1)
    r["highest"][days[:3], DIP] = math.inf
    r["records"] = r["highest"].max(axis=0)


def ledger(values: Document, states: Mapping[int, np.ndarray]) -> Document:
    """Each open incident counts its events from the start of one of its episodes."""
    ends, cases = dict(values["ends"]), []
    for incident in values["incidents"]:
        own = [(n, k) for n, k, number in values["members"] if number == incident["id"]]
        if own:
            episodes = [states[n][0]["episodes"][k] for n, k in own]
            members = [[*member, e["told"]] for member, e in zip(own, episodes, strict=True)]
            before = episodes[0]["start"][["observed", "expected"]].item()
            end = max(ends.get(incident["id"], -math.inf), incident["opened"])
            cases.append([incident["id"], own[0], incident["peak"], before, members, end])
    return values | {"cases": cases}
