"""The layouts that --time-format takes, and a spreadsheet's serial dates."""

import datetime
import re

#: The layout of a spreadsheet's dates, which count days from `SERIAL_ZERO`.
SERIAL, SERIAL_ZERO = "serial", datetime.datetime(1899, 12, 30)
_SERIAL_FROM, _SERIAL_TO = 32_874, 51_136  # 1990 and 2040: numbers between look like such dates
_CODES = {
    **dict.fromkeys("aAbB", r"[A-Za-z]+\.?"),
    **dict.fromkeys("dmHIMS", r" ?\d\d?"),
    **{"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{1,3}", "f": r"\d{1,9}", "p": "[AaPp][Mm]"},
    **{"z": r"(?:Z|[-+]\d\d:?\d\d)", "Z": r"[A-Za-z][\w/]*", "%": "%"},
}
_SHORTHANDS = dict(F="%Y-%m-%d", T="%H:%M:%S", R="%H:%M", D="%m/%d/%y", e="%d", h="%b")


def looks_serial(first: float, last: float) -> bool:
    return _SERIAL_FROM <= first <= last < _SERIAL_TO


def has_year(layout: str) -> bool:
    return "%Y" in layout or "%y" in layout


def checked(layout: str) -> str:
    """A value of --time-format with its shorthands written out."""
    full = re.sub("%(.)", lambda code: _SHORTHANDS.get(code[1], code[0]), layout.strip())
    codes = re.findall("%(.?)", full)
    if unknown := [code for code in codes if code not in _CODES]:
        known = " ".join(f"%{code}" for code in sorted({*_CODES, *_SHORTHANDS}))
        advice = "Unix times need none" if unknown[0] == "s" else f"it takes {known}"
        raise ValueError(f"--time-format has no code %{unknown[0]}; {advice}")
    if len(set(codes) - {"%"}) < len(codes) - codes.count("%"):
        raise ValueError(f"--time-format {layout} has a code twice; the month is %m, minutes %M")
    if not ("j" in codes and has_year(full)) and not ("d" in codes and set("mbB") & set(codes)):
        raise ValueError(f"--time-format needs a day and a month, as in '%d.%m.%Y %H:%M': {layout}")
    if ("I" in codes) != ("p" in codes):
        raise ValueError("--time-format needs %I and %p together, or else %H")
    return full


def expression(layout: str) -> str:
    """A regular expression for such a time."""
    parts = re.findall(r"%.|\s+|.", layout)
    return "".join(
        _CODES[p[1]] if p[0] == "%" else r"\s+" if p.isspace() else re.escape(p) for p in parts
    )
