"""The plugin that registers the built-in count methods."""

from functools import partial

from renewal.hookspecs import hookimpl
from renewal.process.counts import automatic, series, stepwise
from renewal.process.counts.method import CountMethod, SharedSolve

_DERIVED = "If the family gives only its survival function, add its logpdf or write it as a cumulative hazard."
_STEPS = "Use more steps, or method='auto'."
_DE_PRIL = (
    "De Pril's recursion loses its accuracy when the first step holds little mass, as it does for regular "
    "gaps or many steps. Use method='auto'."
)
_SERIES = "The series loses its accuracy to cancellation at long times. Use method='auto'."


@hookimpl
def renewal_count_methods() -> list[CountMethod]:
    """Return the built-in count methods."""
    return [
        SharedSolve("auto", automatic.auto, _DERIVED),
        SharedSolve("transform", automatic.transform, _DERIVED),
        SharedSolve("kernel", automatic.kernel, _DERIVED),
        SharedSolve("closed_form", automatic.closed_form),
        SharedSolve("direct", partial(stepwise.solve, stepwise.direct), _STEPS),
        SharedSolve("chain", partial(stepwise.solve, stepwise.chain), _STEPS),
        SharedSolve("depril", partial(stepwise.solve, stepwise.de_pril), _DE_PRIL),
        SharedSolve("series", series.solve, _SERIES),
    ]
