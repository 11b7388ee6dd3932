"""A MATLAB file that holds a vector of times, or a cell array of them, perhaps in a struct."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tick_inhib.core.util.text import listed
from tick_inhib.core.util.typing import Floats
from tick_inhib.io.recordings.nwb import HDF5, open_hdf5
from tick_inhib.io.recordings.recording import Recording, Wanted, by_label
from tick_inhib.io.table import spell

_NUMERIC = ("double", "single", "int", "uint")  # how the names of MATLAB's classes begin
_DEEPEST = 8  # levels of structs that are looked into


def read(path: Path, wanted: Wanted, notes: list[str]) -> Recording:
    with path.open("rb") as file:
        is_hdf5 = file.read(512 + len(HDF5)).endswith(HDF5)  # whatever version its header gives
    variables = _load_hdf5(path) if is_hdf5 else _load(path)
    held = listed([f"{name} ({_describe(value)})" for name, value in variables.items()])
    held = f"it holds {held or 'no variables'}"
    for flag, name in zip(("--time", "--node", "--trial"), wanted[:3], strict=True):
        if name not in (None, "") and name not in variables:
            raise ValueError(f"{flag} {name}: {held}")
    name = wanted.time
    if not name:
        found = [n for n, v in variables.items() if n != wanted.node and _may_be_times(v)]
        named = [n for n in found if _is_cells(variables[n]) and "time" in n.lower().split(".")[-1]]
        if len(found := named or found) != 1:
            problem = "name the times with --time" if found else "no variable holds times"
            raise ValueError(f"{problem}; {held}")
        name = found[0]
        if len(variables) > 1:
            notes.append(f"The times are the variable {name}; --time overrides.")
    value = variables[str(name)]
    if _is_cells(value):
        wanted.refuse("a cell array", "node")
        return _from_cells([_flat(cell) for cell in value.flat], name, wanted, notes)
    if not _is_vector(value):
        raise ValueError(
            f"{name} is neither a vector nor a row or column of cells with vectors; {held}"
        )
    wanted.refuse("a vector of times", "trial")
    if not wanted.node:
        return Recording([[_flat(value)]], None)
    labels = variables[str(wanted.node)]
    if not _is_vector(labels) or labels.size != value.size or (labels != labels.round()).any():
        raise ValueError(f"--node {wanted.node} must be a whole number for each time; {held}")
    units = by_label(_flat(value), labels.ravel().astype(np.int64))
    return Recording([list(units.values())], tuple(units))


def _from_cells(cells: list[Floats], name: object, wanted: Wanted, notes: list[str]) -> Recording:
    if wanted.trial == name:
        return Recording([[times] for times in cells], None)
    wanted.refuse(f"{name}, whose own name would make its cells trials", "trial")
    notes.append(
        f"Each cell of {name} is one node, counted from 1; --trial {name} makes them trials."
    )
    return Recording([cells], tuple(str(n + 1) for n in range(len(cells))))


def _flat(value: np.ndarray) -> Floats:
    return value.ravel().astype(float)


def _is_line(value: Any, kinds: str) -> bool:
    """Whether `value` is a row, a column or empty, and of one of these kinds of dtype."""
    is_array = type(value) is np.ndarray and value.dtype.kind in kinds
    return is_array and value.size in (0, max(value.shape, default=1))


def _is_vector(value: Any, least: int = 0) -> bool:
    return _is_line(value, "iuf") and value.size >= least


def _is_cells(value: Any) -> bool:
    return _is_line(value, "O") and value.size > 0 and all(map(_is_vector, value.flat))


def _may_be_times(value: Any) -> bool:
    """Cells in several rows and columns cannot be read, but no vector is guessed beside them."""
    are_cells = type(value) is np.ndarray and value.dtype == object
    return any(_is_vector(cell, 1) for cell in value.flat) if are_cells else _is_vector(value, 2)


def _describe(value: Any) -> str:
    if type(value) is not np.ndarray:
        return value if isinstance(value, str) else "sparse" if hasattr(value, "nnz") else "object"
    kinds = {"O": "cell", "V": "struct", "U": "text", "b": "logical", "c": "complex"}
    return f"{'x'.join(map(str, value.shape))} {kinds.get(value.dtype.kind, 'numbers')}"


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        loaded = loadmat(path, mat_dtype=True, appendmat=False)
    except (MatReadError, OSError, TypeError, ValueError, IndexError, zlib.error) as error:
        raise ValueError(f"the MATLAB file is damaged: {error}") from error
    return {k: v for n, top in loaded.items() if not n.startswith("__") for k, v in _fields(n, top)}


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A struct's fields have dotted names. Those of an array of structs are cell arrays."""
    if type(value) is not np.ndarray or not value.dtype.names or name.count(".") >= _DEEPEST:
        yield name, value
        return
    for field in value.dtype.names:
        inner = value[field].item() if value.size == 1 else value[field]
        yield from _fields(f"{name}.{field}", inner)


def _load_hdf5(path: Path) -> dict[str, Any]:
    """Version 7.3. What is neither numbers nor cells is given as the name of its class."""

    def value_of(item: Any, nested: bool = False) -> Any:
        kind = spell(item.attrs.get("MATLAB_class", "cell"))  # a field of several structs has none
        if not hasattr(item, "dtype"):
            return "sparse" if "MATLAB_sparse" in item.attrs else kind
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if item.dtype != object or nested:
            return item[()].T if kind.startswith(_NUMERIC) else kind
        cells = np.empty(item.shape, dtype=object)
        for index, reference in np.ndenumerate(item[()]):
            cells[index] = value_of(item.file[reference], nested=True)
        return cells.T

    with open_hdf5(path) as file:
        found, groups = {}, [file]
        for group in groups:  # which grow as structs are found
            for name, item in group.items():
                if not name.startswith("#"):
                    found[item.name[1:].replace("/", ".")] = value = value_of(item)
                    if isinstance(value, str) and value == "struct" and item not in groups:
                        groups.append(item)
        return found
