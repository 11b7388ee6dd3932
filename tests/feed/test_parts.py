"""Each part of a series against a plain formula, read from the state that a feed leaves."""

import json
import zipfile

import numpy as np
import pytest
import seasons
from paths import FIXTURES
from scipy import optimize
from seasons import DAY, HOUR, MINUTE, MONDAY

from tick_inhib.streaming import FeedMonitor, Incident, IncidentAlarm
from tick_inhib.streaming.feed import wording
from tick_inhib.streaming.feed.ledger import WHOLE, Ledger
from tick_inhib.streaming.feed.seasonal import state
from tick_inhib.streaming.feed.seasonal.series import News, Opening, Stage


def state_of(monitor):
    return monitor.intake.detector.watch.series[WHOLE].state[0]


def after(counts, width=900.0, budget="100y"):
    monitor = FeedMonitor(budget)
    alarms = monitor.update_many(MONDAY + width * np.arange(len(counts)), counts=counts)
    return state_of(monitor), alarms


def test_the_rhythms_experts_are_means_that_fade():
    days = 10_000 + 10 * np.random.default_rng(0).integers(-5, 6, 23)
    s, alarms = after(np.repeat(days, 96)[:-95])
    assert alarms == []
    ago = np.arange(22, 0, -1)  # today is a Tuesday
    chosen = ago > 0, np.arange(22) % 7 < 5, ago % 7 == 0
    for expert, own, memory in zip((1, 2, 3), chosen, (7, 14, 28), strict=True):
        mean = np.average(days[:22][own], weights=np.exp(-ago[own] / memory))
        assert s["rhythm"]["experts"][expert] == pytest.approx(mean, rel=1e-5)


def test_the_rhythm_smooths_noise_and_keeps_a_step():
    means = np.tile(np.where(np.arange(96) < 40, 100, 1000), 15)
    s, _ = after(np.random.default_rng(0).poisson(means)[:-95])
    assert s["rhythm"]["expected"] == pytest.approx(means[:96], rel=0.04)


def test_an_outage_in_the_first_week_is_not_forecast_for_the_next():
    counts = np.full(9 * 96 + 1, 1000)
    counts[2 * 96 + 40 : 2 * 96 + 46] = 0
    s, _ = after(counts)
    assert s["rhythm"]["expected"].min() > 950


def test_the_blend_has_the_least_error():
    times = seasons.feed(0.2, 20, 0)
    r = after(np.bincount(((times - MONDAY) // 900).astype(int)))[0]["rhythm"]
    errors, simplex = r["errors"] / r["errors"].mean(), optimize.LinearConstraint([[1] * 4], 1, 1)
    best = optimize.minimize(
        lambda w: w @ errors @ w, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=simplex
    )
    assert r["weights"].sum() == pytest.approx(1)
    assert r["weights"] @ errors @ r["weights"] == pytest.approx(best.fun, rel=0.01)


@pytest.mark.parametrize("variance", [1, 9])
def test_the_windows_learn_the_variance_over_the_mean(variance):
    s, _ = after(variance * np.random.default_rng(0).poisson(400, 30 * 96))
    assert s["windows"]["dispersions"]["value"][:4] == pytest.approx(variance, rel=0.25)


def test_limits_rise_with_the_budget_and_stay_within_twice_the_highest_peak():
    counts = np.random.default_rng(0).pareto(2.5, 20 * 96) * 50 // 1
    limits = [after(counts, budget=budget)[0]["limits"] for budget in ("1d", "7d", "100y")]
    assert np.all(np.diff([own["base"][state.SPIKE] for own in limits]) > 0)
    highest = np.exp(limits[-1]["peaks"][:, 0]) - limits[-1]["shift"]
    assert np.all(limits[-1]["base"] <= 2.0001 * np.maximum(highest, 8))


def test_the_records_are_the_highest_fading_sums_of_the_earlier_days():
    counts = np.random.default_rng(0).poisson(50, 4 * 1440 + 1)
    records = after(counts, MINUTE)[0]["rhythm"]["records"]
    assert records[0] == counts[:-1].max()
    for span, seconds in ((1, HOUR), (2, 6 * HOUR)):
        weights = np.exp(-MINUTE * np.arange(len(counts)) / seconds)
        sums = np.convolve(counts[:-1], weights / weights.sum() * seconds / MINUTE)
        assert records[span] == pytest.approx(sums.max(), rel=1e-5)


@pytest.mark.parametrize(("n_earlier", "alarmed"), [(0, True), (2, True), (3, False)])
def test_a_collapse_counts_as_seen_from_its_third_day(n_earlier, alarmed):
    counts = np.random.default_rng(0).gamma(2, 500, (23, 24)).round()  # too noisy for the windows
    counts[[22, 18, 16, 10][: n_earlier + 1], 10:13] = 3
    _, alarms = after(counts.ravel(), HOUR)
    assert any(alarm.index // 24 == 22 for alarm in alarms) == alarmed


@pytest.mark.parametrize("factor", [0.13, 6])
def test_an_onset_leaves_out_the_drift_before_it(factor):
    rng = np.random.default_rng(0)
    level = np.exp(np.convolve(rng.normal(0, 0.003, 9000), 0.995 ** np.arange(999))[:9000])
    level[-200:] *= 1 + 0.02 * np.sign(factor - 1)
    level[-1] *= factor
    alarm = after((1e6 * level).round(), MINUTE, "1y")[1][-1]
    assert alarm.change_time == alarm.time == MONDAY + 8999 * MINUTE


@pytest.mark.parametrize(("size", "jitter"), [(400, 0), (3000, 240)])
def test_a_batch_may_be_a_small_part_of_its_slot_or_move_between_slots(size, jitter):
    rng = np.random.default_rng(0)
    counts = rng.poisson(60, (30, 1440))
    counts[np.arange(30), 122 + rng.integers(-jitter, jitter + 1, 30) // 60] += size
    s, alarms = after(counts.ravel(), MINUTE, "1y")
    assert s["rhythm"]["batched"][8]
    assert [a for a in alarms if a.index > 10 * 1440 and a.observed > a.expected] == []


def opens(ledger, series, start, ratio):
    direction = 1 if ratio > 1 else -1
    opening = Opening("rate", start, (0, 0), direction, 100 * ratio, 100, ratio, 0, 0, 0)
    about = IncidentAlarm(start + 300, 0, None, "", 0, "")
    return ledger.enter(series, News(about.time, about.time, 0, None, opening), about, "UTC")


@pytest.mark.parametrize(
    ("first", "then", "is_news"),
    [
        ((WHOLE, 0, 0.5), (WHOLE, 600, 0.4), False),
        ((WHOLE, 0, 0.5), (WHOLE, 600, 0.1), True),
        ((WHOLE, 0, 0.5), (WHOLE, 9000, 0.3), True),
        ((WHOLE, 0, 0.5), (WHOLE, 600, 1.5), True),
        ((WHOLE, 0, 0.0), (1, 600, 0.0), False),
        ((WHOLE, 0, 0.9), (1, 0, 0.0), True),
        ((1, 0, 0.0), (2, 0, 0.0), False),
        ((1, 0, 0.0), (WHOLE, 600, 0.0), True),
    ],
)
def test_the_ledger_joins_only_what_an_alarm_has_told(first, then, is_news):
    opens(ledger := Ledger(4), *first)
    assert len(opens(ledger, *then)) == is_news
    assert Ledger.from_dict(json.loads(json.dumps(ledger.to_dict()))).to_dict() == ledger.to_dict()


def test_the_ledger_closes_an_incident_with_the_last_of_its_episodes():
    opens(ledger := Ledger(4), WHOLE, 0, 0.5)
    opens(ledger, 1, 0, 0.5)
    about = IncidentAlarm(9000, 0, None, "", 0, "")
    ends = [
        ledger.enter(n, News(9000, 9000, 0, Stage(end, (400, 900), 0.3), None), about, "UTC")
        for n, end in ((WHOLE, 5000), (1, 6000))
    ]
    assert [[(a.change_time, a.observed, a.peak) for a in own] for own in ends] == [
        [],
        [(6000, 400, 0.3)],
    ]


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((0.0, 0, 50.0), ": no events, where 50 were expected"),
        ((6.0, 1, 1.0), ": 1 event, where 1 was expected; at its peak, 6 times the expected rate"),
        ((9e3, 9000, 0.0), ": 9,000 events, where none were expected"),
        ((0.5, None, None), ""),
    ],
)
def test_the_wording_of_a_closing(numbers, words):
    peak, observed, expected = numbers
    incident = Incident(1, 0, 7200, "rate", peak, 1, 0, "", observed=observed, expected=expected)
    assert wording.closed(incident, 7200, False) == "back to normal after 2 h" + words


def test_a_migrated_monitor_has_its_rhythm_and_incidents_and_needs_no_warm_up(tmp_path):
    with zipfile.ZipFile(FIXTURES / "release_v2" / "files.zip") as archive:
        path = archive.extract("FeedMonitor, feed, counts/saved.json", tmp_path)
    monitor = FeedMonitor.load(path)
    stored = json.loads((tmp_path / path).read_text())["ledger"]["incidents"]
    assert [(i.start, i.end, i.message) for i in monitor.incidents] == [
        (i["start"], i["end"], i["message"]) for i in stored
    ]
    assert not monitor.learning
    r = state_of(monitor)["rhythm"]
    assert np.nanmean(r["expected"]) == pytest.approx(900 / 160, rel=0.15)  # as the feed was made
    assert 15 * r["records"][0] == pytest.approx(max(np.nanmax(r["history"]), r["counts"].max()))
    assert monitor.time_to_notice(0) < DAY
