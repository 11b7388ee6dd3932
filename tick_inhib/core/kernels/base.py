"""`Kernel`: what the rest of the package asks of a family of kernels."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tick_inhib.core.kernels import KERNELS, kernel_class
from tick_inhib.core.util.typing import Document, Floats

#: Ages, in units of one over the decay, that span every time scale which a double can resolve.
AGES = np.append(0.0, np.geomspace(1e-15, 1e15, 1500))


class ShapeParameter(NamedTuple):
    """The field of a kernel that a fit estimates besides the weight and the decay.

    The constructor must accept values a little beyond `bounds`, because standard errors are found
    by stepping to both sides of the estimate. Confidence intervals are cut at `limit` alone.
    """

    name: str  # of the field, and of the parameter in summaries and warnings
    limit: float  # it must lie above this, and is searched in the log of its distance from it
    start: float
    bounds: tuple[float, float]  # of the search
    resembles: tuple[str, str]  # what the kernel turns into at each bound, for a warning


class Kernel(ABC):
    """A shape g, which gives the kernel ``adjacency * decay * g(decay * t)``.

    A new shape is a frozen dataclass with `values` and `integrals`. Its fields are its parameters,
    and all have defaults but the one that `shape_parameter` names. It must be monotone and tend to
    0, and serves one node with a constant baseline. Scale it to an integral of 1, so that
    `adjacency` is the kernel norm.

    It can then be evaluated, simulated, fitted and saved. That takes direct sums over the past,
    whose cost is quadratic, so a realization is limited to 10,000 events. A shape that also has
    `exponentials` has a linear cost and no limit, and can be monitored.
    """

    description: ClassVar[str] = "this kernel shape"  # the subject of error messages
    shape_parameter: ClassVar[ShapeParameter | None] = None
    heavy_tailed: ClassVar[bool] = False  # if so, a summary gives a half-life and no duration
    is_exponential: ClassVar[bool] = False  # whether the tuned loops and derivatives apply

    @abstractmethod
    def values(self, u: Floats) -> Floats:
        """The shape g.

        Parameters
        ----------
        u : array
            Ages, in units of one over the decay. None is negative.

        Returns
        -------
        array
            Its value at each age.
        """

    @abstractmethod
    def integrals(self, u: Floats) -> Floats:
        """The integral of the shape from 0.

        Parameters
        ----------
        u : array
            Ages, in units of one over the decay. None is negative.

        Returns
        -------
        array
            Its value at each age.
        """

    def exponentials(self) -> tuple[Floats, Floats] | None:
        """The norms and decays of exponentials that add up to g; None if there are none."""
        return None

    @property
    def norm(self) -> float:
        """The integral of g. If it is 1, `adjacency` is the kernel norm."""
        return float(self.integrals(AGES[-1:])[0])

    @property
    def support(self) -> float:
        """The age by which g has fallen to 1% of its peak."""
        sizes = np.abs(self.values(AGES))
        return float(AGES[np.argmax(sizes <= sizes[0] / 100)])

    @property
    def initial_rate(self) -> float:
        """-g'(0) / g(0), if that changes with the shape parameter; otherwise leave it at 1.

        The search over the shape varies ``decay * initial_rate`` and not the decay, because the
        events fix that product well whatever the shape. It only affects how soon the search ends.
        """
        return 1.0

    @property
    def term_shape(self) -> tuple[int, ...]:
        """The axes that the adjacency has beyond (D, D)."""
        return ()

    @classmethod
    def default(cls) -> Self:
        """The member of the family from which a fit starts."""
        return cls(**{p.name: p.start for p in [cls.shape_parameter] if p})

    def with_decays(self, decays: ArrayLike) -> Self:
        """The member of the family that goes with given decays."""
        return self

    def n_decays(self, n_receivers: int) -> int:
        """How many decays a fit estimates if it finds effects on so many receivers."""
        return n_receivers

    def decay_shapes(self, n_nodes: int) -> list[tuple[int, ...]]:
        """The shapes that the array of decays may have."""
        return [(), (n_nodes,), (n_nodes, n_nodes)]

    def decay_per_weight(self, decays: Floats, n_nodes: int) -> Floats:
        """The decays in the shape of the adjacency."""
        return np.broadcast_to(decays[:, None] if decays.ndim == 1 else decays, (n_nodes, n_nodes))

    def decays_of(self, node: int, decays: Floats) -> Floats:
        """One receiver's decays. Repeated in turn, they give the decay of each of its weights."""
        return np.atleast_1d(decays[node] if decays.ndim else decays)

    def to_dict(self) -> Document:
        """The name in `KERNELS` and the fields, as JSON values."""
        names = {kernel_class(name): name for name in KERNELS}
        name = next((names[family] for family in type(self).__mro__ if family in names), None)
        if name is None:
            raise ValueError("a kernel of your own is code, which a model file never holds")
        fields = dataclasses.asdict(self)  # type: ignore[call-overload]
        return {"name": name, **{key: value and float(value) for key, value in fields.items()}}

    @staticmethod
    def from_dict(values: Document) -> "Kernel":
        """The inverse of `to_dict`. Other keys are ignored."""
        try:
            family = kernel_class(values["name"])
            return family(**{key: values[key] for key in inspect.signature(family).parameters})
        except (LookupError, TypeError):
            raise ValueError(f"the kernel {values!r} is unknown") from None
