"""One HTML file with its style, its scripts and any data inside, which loads nothing else."""

import base64
import hashlib
import json
from importlib import resources

from tick_inhib.core.util.storage import PathLike, replacing
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.report import content
from tick_inhib.streaming.report.recorder import Recorder

_SCRIPTS = "format.js", "charts.js", "page.js"


def as_json(document: Document | None) -> str:
    """It has no "<", so no name can end the element that holds it."""
    return json.dumps(document, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def render(document: Document | None) -> bytes:
    """Without a `document`, the page asks its server for one every few seconds."""
    from plotly.offline import get_plotlyjs

    scripts = [get_plotlyjs().replace("\r\n", "\n"), "\n".join(map(_asset, _SCRIPTS))]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    policy = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; "
    policy += "img-src data: blob:; base-uri 'none'; form-action 'none'"
    policy += "; connect-src 'self'" * (document is None)
    page = _asset("page.html").format(
        policy=policy,
        style=_asset("page.css"),
        data=as_json(document),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )
    return page.encode()


def save(recorder: Recorder, path: PathLike) -> None:
    reading = content.read(recorder)
    page = render(content.finish(reading, recorder.pipeline, reading.samples))
    with replacing(path) as file:
        file.write(page)


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")
