"""What all monitors share in being saved as versioned JSON."""

import contextlib
from collections.abc import Iterator
from typing import Any, ClassVar, Protocol, Self

from tick_inhib.core.util.storage import PRIVATE, PathLike, Stored, load_document, save_document
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.intake.intake import Intake


class Codec(Protocol):
    """Turns the state of one kind of monitor into JSON values, and back.

    The keys of a keyed monitor come with their `original`, and what they share with it is left out.
    """

    def __init__(self, document: Document | None = None) -> None:
        """To restore monitors, it is given the `document` that holds what `shared` gave."""
        return None

    def store(self, intake: Intake[Any], original: Intake[Any] | None = None) -> Document: ...

    def restore(self, values: Document, original: Any = None, key: str = "") -> Intake[Any]: ...

    def shared(self) -> Document:
        """The fields that all the monitors stored so far refer to."""
        return {}


@contextlib.contextmanager
def reporting_damage(source: object) -> Iterator[None]:
    """Turn whatever goes wrong in reading a document's values into one clear error."""
    try:
        yield
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{source} is damaged: {cause}") from error


class Saved(Stored):
    """A subclass gives its `_FORMAT`, which is a name and a version, and converts its state."""

    _FORMAT: ClassVar[tuple[str, int]]

    def save(self, path: PathLike) -> None:
        """Write the whole state as versioned JSON. The file is replaced whole or not at all.

        The state holds recent events, so only its owner can read a new file.

        Parameters
        ----------
        path : str or path
            The file.

        Raises
        ------
        OSError
            If the file cannot be written.
        ValueError
            If the monitor has a river `detector`, which has no JSON form. Pickle it instead.
        """
        save_document(path, *self._FORMAT, self._to_document(), PRIVATE)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a monitor that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        monitor
            It goes on exactly as the saved one would have.

        Raises
        ------
        ValueError
            If the file is damaged, is of another kind, or is from a later release.
        """
        document = load_document(path, *cls._FORMAT)
        with reporting_damage(path):
            return cls._from_document(document)

    def _to_document(self) -> Document:
        raise NotImplementedError

    @classmethod
    def _from_document(cls, values: Document) -> Self:
        raise NotImplementedError
