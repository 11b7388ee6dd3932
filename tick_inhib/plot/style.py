"""What the figures share."""

from tick_inhib.core.util.text import printable

EXCITING, INHIBITING, INK, FAINT = "#c8402f", "#2468b0", "#222222", "#9a9a9a"


def plain(text: str) -> str:
    """A name from the data, safe from Matplotlib's maths markup and its rule on underscores."""
    return printable(text).replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def with_unit(quantity: str, unit: str | None, per: bool = False) -> str:
    return f"{quantity} ({'per ' if per else ''}{plain(unit)})" if unit else quantity
