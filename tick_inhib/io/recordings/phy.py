"""A folder as Kilosort writes it and Phy curates it."""

import math
import re
from pathlib import Path

import numpy as np

from tick_inhib.core.util.text import listed
from tick_inhib.io.containers.arrays import read_numpy
from tick_inhib.io.recordings.recording import Recording, Wanted, by_label, without_noise
from tick_inhib.io.text import decoding, sniffing

#: Clusters are the curated units. Before any curation there are only the templates.
_UNITS = "spike_clusters.npy", "spike_templates.npy"
#: Where clusters are labelled, with the curator's own labels first.
_LABELS = "cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv"
_RATE = re.compile(r"^sample_rate\s*=\s*([^#\r\n;]*)", re.MULTILINE)


def read(folder: Path, wanted: Wanted, notes: list[str]) -> Recording:
    held = sorted(path.name for path in folder.iterdir())
    units_file = next((name for name in _UNITS if name in held), None)
    if "spike_times.npy" not in held or not units_file:
        raise ValueError(
            "it is a folder, and not Kilosort's or Phy's, which has spike_times.npy and "
            f"spike_clusters.npy; it holds {listed(held) or 'nothing'}"
        )
    wanted.refuse("a Phy folder", "time", "node", "trial")
    samples, labels = (_whole_numbers(folder / name) for name in ("spike_times.npy", units_file))
    if len(samples) != len(labels):
        raise ValueError(
            f"spike_times.npy has {len(samples):,} spikes, and {units_file} has {len(labels):,}"
        )
    if not len(samples):
        raise ValueError("it holds no events")
    rate = wanted.sample_rate or _sample_rate(folder / "params.py", notes)
    units = by_label(samples / rate, labels)
    if labels_file := next((name for name in _LABELS if name in held), None):
        units = without_noise(units, _noise(folder / labels_file), labels_file, notes)
    return Recording([list(units.values())], tuple(units), True, clock_step=1 / rate)


def _whole_numbers(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        array = np.atleast_1d(np.squeeze(read_numpy(file, path.name).get("", "an archive")))
    if array.ndim > 1 or array.dtype.kind not in "iuf":
        raise ValueError(
            f"{path.name} must be one column of numbers, got {array.shape} {array.dtype}"
        )
    if array.dtype.kind == "f" and not (np.isfinite(array) & (array == array.round())).all():
        raise ValueError(f"{path.name} must hold whole numbers, as Kilosort writes them")
    return array.astype(np.int64)


def _text(path: Path) -> str:
    return decoding.decode(path.read_bytes(), None, []).decode()


def _sample_rate(path: Path, notes: list[str]) -> float:
    """The file is Python code, so it is searched for the number and never run."""
    found = _RATE.findall(_text(path)) if path.is_file() else []
    if not found:
        lacking = "params.py has no sample_rate" if path.is_file() else "there is no params.py"
        raise ValueError(f"{lacking}; give --sample-rate")
    try:
        rate = float(found[-1])
    except ValueError:
        rate = math.nan
    if not 0 < rate < math.inf:
        raise ValueError(
            f"sample_rate in params.py is {found[-1].strip()[:40]!r}, and not a plain positive "
            "number; give --sample-rate"
        )
    notes.append(f"The sample rate is {rate:,.10g} Hz, from params.py; --sample-rate overrides.")
    return rate


def _noise(path: Path) -> list[str]:
    lines = [line for line in _text(path).splitlines() if line.strip()]
    if not lines:
        return []
    delimiter = next((mark for mark in "\t,;" if mark in lines[0]), " ")
    header, *rows = (sniffing.split(line.lower(), delimiter) for line in lines)
    ids, groups = (
        next((header.index(name) for name in names if name in header), None)
        for names in (("cluster_id", "id"), ("group", "kslabel"))
    )
    if ids is None or groups is None:
        raise ValueError(
            f"{path.name} needs the columns cluster_id and group; it has {listed(header)}"
        )
    noise = [row[ids] for row in rows if len(row) > max(ids, groups) and row[groups] == "noise"]
    numbers = [re.fullmatch(r"(-?\d+)([.,]0*)?", cell) for cell in noise]  # pandas may write 26.0
    if None in numbers:
        cell = noise[numbers.index(None)][:40]
        raise ValueError(f"{path.name} has the cluster {cell!r}, which is no whole number")
    return [str(int(number[1])) for number in numbers if number]
