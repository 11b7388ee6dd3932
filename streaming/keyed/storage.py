"""The two kinds of monitor that a key can have, and how each is stored beside the original."""

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.drift import snapshot
from tick_inhib.streaming.drift.monitor import DriftMonitor, monitor_around
from tick_inhib.streaming.feed import snapshot as feed_snapshot
from tick_inhib.streaming.feed.detector import FeedIntake
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.intake.intake import Intake

Monitor = DriftMonitor | FeedMonitor


def around(intake: Intake | FeedIntake) -> Monitor:
    """The monitor that has this state."""
    if isinstance(intake, Intake):
        return monitor_around(intake, DriftMonitor)
    monitor = FeedMonitor.__new__(FeedMonitor)
    monitor.intake = intake
    return monitor


class _DriftCodec:
    def __init__(self, original: Intake, designs: snapshot.DesignTable) -> None:
        self._original, self._designs, self.monitor = original, designs, around(original)

    def header(self) -> Document:
        """It holds the designs, so it comes after the keys are stored."""
        original = snapshot.to_json(self._original, self._designs)
        return {"monitor": original, "banks": self._designs.to_list()}

    def store(self, member: Monitor) -> Document:
        assert isinstance(member.intake, Intake)
        return snapshot.to_json(member.intake, self._designs, self._original)

    def restore(self, stored: Document) -> Monitor:
        intake = snapshot.from_json(stored, self._designs, self._original)
        intake.exact_stalls = True
        return around(intake)


class _FeedCodec:
    def __init__(self, original: FeedIntake) -> None:
        self._original, self.monitor = original, around(original)

    def header(self) -> Document:
        return {"feed_monitor": feed_snapshot.to_json(self._original)}

    def store(self, member: Monitor) -> Document:
        assert isinstance(member.intake, FeedIntake)
        return feed_snapshot.to_json(member.intake, self._original)

    def restore(self, stored: Document) -> Monitor:
        return around(feed_snapshot.from_json(stored, self._original))


def codec_for(monitor: Monitor) -> _DriftCodec | _FeedCodec:
    """What stores and restores the keys that are clones of `monitor`."""
    if isinstance(monitor.intake, FeedIntake):
        return _FeedCodec(monitor.intake)
    return _DriftCodec(monitor.intake, snapshot.DesignTable())


def codec_from(header: Document) -> _DriftCodec | _FeedCodec:
    if "feed_monitor" not in header:
        designs = snapshot.DesignTable(header["banks"])
        return _DriftCodec(snapshot.from_json(header["monitor"], designs), designs)
    return _FeedCodec(feed_snapshot.from_json(header["feed_monitor"]))
