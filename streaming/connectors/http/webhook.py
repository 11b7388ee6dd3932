"""Alarms as chat messages, with their records beside the text for programs."""

import html
from collections.abc import Hashable

from tick_inhib.core.util.text import printable
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.http.endpoint import Endpoint, Failure
from tick_inhib.streaming.connectors.http.outbox import Outbox
from tick_inhib.streaming.connectors.sinks import SinkContext, sentence

#: With five alarms and names of 60 characters, a message stays under Discord's limit of 2,000.
_ALARMS_A_MESSAGE, _LONGEST_NAME = 5, 60
_TEXT_ONLY_HOSTS = ("chat.googleapis.com",)  # Google Chat refuses fields that it does not know


class WebhookSink(Outbox):
    """Slack, Mattermost, Rocket.Chat and Google Chat read ``text``, and Discord ``content``."""

    def __init__(self, endpoint: Endpoint, context: SinkContext) -> None:
        super().__init__("webhook", endpoint, context, _ALARMS_A_MESSAGE)
        self.start()

    def _send(self, items: list[Document]) -> Failure | None:
        body = message(items, self._source)
        if self._endpoint.url.hostname in _TEXT_ONLY_HOSTS:
            body = {"text": body["text"]}
        return self._endpoint.post(body)

    def _subject(self, item: Document) -> Hashable:
        return (item["key"], item["incident"]) if "incident" in item else item["id"]


def message(records: list[Document], source: str) -> Document:
    lines = [f"tick-inhib, watching {_as_code(source)}:"]
    lines += [sentence(record, _as_code) for record in records]
    content = "\n".join(lines)
    return {
        "text": html.escape(content, quote=False),  # Slack reads <!channel> even in code
        "content": content,
        "allowed_mentions": {"parse": []},
        "source": source,
        "alarms": records,
    }


def _as_code(name: str) -> str:
    """A name from the data must not call on everyone, or become a link."""
    text = printable(name[: _LONGEST_NAME + 1]).replace("`", "'")
    return f"`{text[:_LONGEST_NAME]}{'...' * (len(text) > _LONGEST_NAME)}`"
