"""A learner's arguments, read, changed and cloned as scikit-learn does that."""

import copy
import inspect
from typing import Any, Self

from tick_inhib.core.util.typing import Document

_LATER = "step_times", "n_steps"


class Arguments:
    """A subclass keeps its constructor's arguments in `_options`, and their names in `_names`."""

    _names: list[str]
    _options: Document

    @property
    def name(self) -> str:
        """The name of the class, as in tick."""
        return type(self).__name__

    def get_params(self, deep: bool = True) -> Document:
        """The constructor's arguments, as they were given.

        Parameters
        ----------
        deep : bool, default True
            Ignored: no argument is an estimator. scikit-learn passes it.

        Returns
        -------
        dict
            Each argument by name.
        """
        return {name: self._options[name] for name in self._names}

    def set_params(self, **changes: object) -> Self:
        """Change any of the constructor's arguments. The learner is then unfitted.

        Parameters
        ----------
        **changes
            Arguments of the constructor, and their new values.

        Returns
        -------
        self
            This learner.

        Raises
        ------
        ValueError
            If an argument is unknown or invalid.
        """
        for name in changes.keys() - set(self._names):
            raise ValueError(f"{self.name} has no argument {name!r}")
        self.__dict__ = vars(type(self)(**{**self.get_params(), **changes}))
        return self

    def _add_later_arguments(self) -> None:
        """Give an unpickled learner the defaults of the arguments that have been added since."""
        for name in _LATER:
            if name not in self._options:
                self._options, self._names = self._options | {name: None}, [*self._names, name]

    def __sklearn_clone__(self) -> Self:
        return type(self)(**copy.deepcopy(self.get_params()))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type="density_estimator", target_tags=TargetTags(required=False))

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        given = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name].default)
        ]
        return f"{self.name}({', '.join(given)})"
