"""The design matrix of a formula on the covariates of units."""

import numpy as np

from renewal.data import formula as formulas
from renewal.data.events.records import Records
from renewal.errors import InputError


def unit_design(records: Records, formula: str) -> tuple[Records, formulas.Design]:
    """Return the units whose covariates are known, and their design matrix."""
    response, side = formulas.parse(formula, records.covariates)
    if response is not None:
        raise InputError(f"The formula must have nothing on its left, as in '~ age', not {formula!r}.")
    known = np.flatnonzero(formulas.complete_rows(records.covariates, side))
    if not known.size:
        raise InputError(f"Every unit has a missing value in a covariate of {formula!r}.")
    built = formulas.build({"rate": side}, records.covariates, known)
    return records.take(built.used), built.designs["rate"]
