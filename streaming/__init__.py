"""Online state and drift detection for live event feeds, in river's interfaces."""

from tick_inhib.streaming.alarm import Alarm, Incident, IncidentAlarm
from tick_inhib.streaming.connectors.sinks import Sink
from tick_inhib.streaming.drift.monitor import DriftMonitor
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed import KeyedMonitor
from tick_inhib.streaming.online import OnlineIntensity

__all__ = [
    "Alarm",
    "DriftMonitor",
    "FeedMonitor",
    "Incident",
    "IncidentAlarm",
    "KeyedMonitor",
    "OnlineIntensity",
    "Sink",
]
