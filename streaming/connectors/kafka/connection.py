"""A client's settings, and its errors: which are final, and how to word them without secrets."""

import logging
import re
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from tick_inhib.core.util.storage import PathLike

_log = logging.getLogger(__name__)

#: A setting whose name matches holds a secret.
_SECRET = re.compile(
    r"password|secret|token|passphrase|\.pem|\.key$|jaas|oauthbearer\.config|user\.info"
)
_REPEAT_SECONDS = 30.0  # between two warnings of one kind, so that an outage fills no log
#: The errors with which a broker denies access. Asking again will not help.
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.UNSUPPORTED_SASL_MECHANISM,
)
#: librdkafka gives these for a wrong password or certificate, but also for a broker that goes away
#: during the handshake. So once a connection has worked, they are final only if they last.
_HANDSHAKES = KafkaError._AUTHENTICATION, KafkaError._SSL  # noqa: SLF001 (these are public)
_LASTING_SECONDS = 60.0  # longer than a broker takes to restart


def read_settings(path: PathLike) -> dict[str, str]:
    """librdkafka's settings from a file of `name=value` lines. No message quotes the file."""
    settings = {}
    lines = Path(path).read_bytes().decode("utf-8-sig", "replace").splitlines()
    for number, line in enumerate(map(str.strip, lines), 1):
        name, equals, value = line.partition("=")
        if line and not line.startswith("#"):
            if not equals or not re.fullmatch(r"[a-z0-9._]+", name.strip()):
                raise ValueError(f"{path}: line {number} is not name=value")
            settings[name.strip()] = value.strip()
    return settings


class Connection(logging.Handler):
    """What the clients of one topic share. Their messages are logged with secrets taken out."""

    def __init__(self, url: str, settings: dict[str, str]) -> None:
        super().__init__()
        if not (address := re.fullmatch(r"kafka://([^/@?]+)/([\w.-]+)", url)):
            raise ValueError(
                "a Kafka address is kafka://HOST:PORT/TOPIC; credentials go in --kafka-config"
            )
        brokers, self.topic = address.groups()
        self._last_said = defaultdict[Any, float](lambda: -_REPEAT_SECONDS)
        self._secrets = sorted(
            (v for k, v in settings.items() if v and _SECRET.search(k)), key=len, reverse=True
        )
        self._refusal: str | None = None
        self._has_connected = False
        self._failing_since: float | None = None  # of handshakes, with no good answer in between
        logger = logging.Logger("kafka")
        logger.addHandler(self)
        self.settings: dict[str, Any] = {
            "reconnect.backoff.max.ms": 2000,
            **settings,
            "bootstrap.servers": brokers,
            "error_cb": self.note_error,
            "logger": logger,
        }

    def open(self, kind: Any, defaults: dict[str, Any], fixed: dict[str, Any]) -> Any:
        try:
            return kind({**defaults, **self.settings, **fixed})
        except KafkaException as error:
            raise ValueError(f"Kafka refused its settings: {self.check(error.args[0])}") from None

    def note_answer(self) -> None:
        """Hear that a broker has served a request."""
        self._has_connected, self._failing_since = True, None

    def check(self, error: KafkaError, needs_group: bool = False) -> str:
        """The words of `error` without secrets. If it is final, `raise_refusal` will raise it.

        Any thread may call this.
        """
        code, words = error.code(), self._clean(error.str())
        final = error.fatal() or code in _REFUSALS
        final = final or (needs_group and code == KafkaError.GROUP_AUTHORIZATION_FAILED)
        if code in _HANDSHAKES:
            self._failing_since = since = self._failing_since or time.monotonic()
            final = not self._has_connected or time.monotonic() - since > _LASTING_SECONDS
        if final:
            self._refusal = self._refusal or words
        return words

    def raise_refusal(self) -> None:
        if self._refusal:
            raise OSError(f"Kafka refused access to the topic {self.topic}: {self._refusal}")

    def _clean(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def say(self, kind: Any, text: str) -> None:
        if not self._refusal and time.monotonic() - self._last_said[kind] >= _REPEAT_SECONDS:
            self._last_said[kind] = time.monotonic()
            _log.warning(f"Kafka: {self._clean(text)}")

    def emit(self, record: logging.LogRecord) -> None:
        if "debug" in self.settings:
            _log.info(f"Kafka: {self._clean(record.getMessage())}")

    def note_error(self, error: KafkaError) -> None:
        self.say(error.code(), f"{self.check(error)}; trying again.")
