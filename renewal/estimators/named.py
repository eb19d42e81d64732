"""Estimators by name: the built-in ones, those of plugins, and the user's own."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, overload

from renewal.errors import InputError
from renewal.hookspecs import hookimpl
from renewal.numerics.callback import Callback, UserFunction
from renewal.portable import Portable
from renewal.registry import registry
from renewal.validation import unknown

_BUILT_IN = (
    "counts",
    "counts_nonparametric",
    "windows",
    "windows_nonparametric",
    "repairs",
    "modulated",
    "population",
    "likelihood",
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimator(Portable):
    """A function that fits a model, under a name. Make one with `renewal.estimator`. Calling it calls the function.

    Attributes
    ----------
    name : str
    function : callable
    """

    kind: ClassVar[str] = "estimator"
    name: str
    _function: UserFunction | str

    @property
    def function(self) -> UserFunction:
        """The function itself."""
        if not isinstance(self._function, str):
            return self._function
        module, _, name = self._function.partition(":")
        try:
            return getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError) as error:
            raise InputError(f"The estimator {self.name!r} could not load {self._function!r}: {error}") from error

    @property
    def __wrapped__(self) -> UserFunction:
        """What `inspect.signature`, and so an editor's help, shows."""
        return self.function

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Fit the model."""
        return self.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<estimator {self.name}>"


@overload
def estimator(function: UserFunction | str, /, **options: Any) -> Estimator: ...
@overload
def estimator(**options: Any) -> Callable[[UserFunction], Estimator]: ...
def estimator(
    function: UserFunction | str | None = None,
    /,
    *,
    name: str | None = None,
    register: bool = True,
    **unknown_options: object,
) -> Estimator | Callable[[UserFunction], Estimator]:
    """Register a function that fits a model, for `fit` and the command to find.

    Parameters
    ----------
    function : callable or str
        It takes any arguments, and returns a fit. The command passes its table as the argument ``data``, ``frame`` or
        ``table``, or reads ``histories``. A plugin may give ``"module:function"``, which is imported on first use.
    name, register
        As in `family`.

    Examples
    --------
    >>> import renewal as rn
    >>> @rn.estimator
    ... def no_covariates(frame, family="weibull"):
    ...     return rn.fit_counts("k ~ 1", frame, family)
    >>> rn.fit("no_covariates", {"k": [1, 3]}, family="exponential").params.round(4).to_dict()
    {'Intercept': 0.6931}
    """
    for option in unknown_options:
        raise unknown("option of estimator", option, ["name", "register"])
    if function is None:
        return partial(estimator, name=name, register=register)
    if isinstance(function, str) and ":" in function:
        made = Estimator(name or function.partition(":")[2], function)
    else:
        made = Estimator(Callback(function).name(name), function)  # type: ignore[arg-type]
        object.__setattr__(made, "__doc__", function.__doc__)
    if register:
        registry.define(made)
    return made


def estimator_names() -> list[str]:
    """Return the names of the registered estimators: built in, from plugins, and your own."""
    return list(registry.entries("estimator"))


def fit(name: str, /, *args: Any, **kwargs: Any) -> Any:
    """Run a registered estimator with its own arguments. ``fit("counts", ...)`` is ``fit_counts(...)``, and so on."""
    return (name if isinstance(name, Estimator) else registry.lookup("estimator", name))(*args, **kwargs)


@hookimpl
def renewal_estimators() -> list[Estimator]:
    """Offer the built-in estimators. Each is imported on first use, so that looking up a family stays quick."""
    return [estimator(f"renewal:fit_{name}", name=name, register=False) for name in _BUILT_IN]
