"""Each row on a contour that suits it.

The usual contour has an absolute error of about 1e-13. A rare count needs one through its saddle point, and a count
whose law is narrow needs more terms. Each pass says which its failures lack.
"""

from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.process.counts.problem import allowed_error
from renewal.process.counts.terms import RowTerms
from renewal.process.counts.transform.contour import (
    FEWEST_TERMS,
    ONE_SIZE_UP,
    TWO_SIZES_UP,
    USUAL_TILT,
    Contour,
    enough_terms,
)
from renewal.process.counts.transform.inversion import SMOOTHING_GAPS, Gaps, Pass, invert
from renewal.process.counts.transform.spectrum import UnsuitableError, sampling_tolerance

#: Each tilt is within a small factor in error of any between it and the next.
_TILTS = np.array([*-(2.0 ** np.arange(15, 2, -1)), -2, 8, *USUAL_TILT * 2.0 ** np.arange(12)])
_MIDWAY = (_TILTS[1:] + _TILTS[:-1]) / 2
_MOST_ROUNDS = 5
#: With a larger error no digit is right.
_LOST = 0.01
#: A round of more contours than this has rows all over both tails, and convolution serves those at once.
_MOST_CONTOURS = 12
#: Up to this many terms in all rows, one longer pass is cheaper than a second.
_CHEAP = 400_000


class Inverted(NamedTuple):
    """Some rows' terms, and their errors, which are inf where the transform gave nothing."""

    terms: RowTerms
    error: Floats


def _next_contours(contour: Contour, found: Pass, failed: Ints, tail: bool) -> Floats:
    """Return the tilt, terms and parts that each failed row should try next: (3, failed)."""
    cut, doubt, rounding, aliased = np.fmin(found.errors[:, failed], 1e100)
    tilted, stronger = rounding + aliased, _TILTS[contour.tilt < _TILTS].min(initial=_TILTS[-1])
    # With no digit right, the other errors are ratios of noise.
    lost = tilted > _LOST
    wants_terms = (cut > 3 * tilted) & (cut >= doubt)
    wants_parts = (doubt > 3 * tilted) & (doubt > cut) & ~lost
    tilt = _TILTS[np.searchsorted(_MIDWAY, np.nan_to_num(found.best_tilt()[failed], nan=contour.tilt))]
    tilt = np.maximum(tilt, USUAL_TILT) if tail else tilt
    tilt = np.where((tilt == contour.tilt) & (aliased > rounding), stronger, tilt)
    tilt = np.where(wants_terms & ~lost, contour.tilt, tilt)
    wants_terms |= (tilt == contour.tilt) & (cut > doubt)
    growth = ONE_SIZE_UP if contour.terms > FEWEST_TERMS else TWO_SIZES_UP
    predicted = found.terms_needed[failed] * (wants_terms & (contour.holds | ~lost))
    needed = np.maximum(predicted, contour.terms * np.where(wants_terms, growth, 1))
    terms = enough_terms(np.nan_to_num(needed))
    return np.array([tilt, terms, found.parts * (1 + wants_parts)])


@np.errstate(all="ignore")
def log_probabilities(gaps: Gaps, counts: Ints, x: Floats, tail: bool, rtol: float, floor: float) -> Inverted:
    """Return log P(N = n), or log P(N ≥ n) if `tail`, for positive counts of laws with no dead time.

    One that is known to lie below the floor comes as a bound, with an error of 1.
    """
    terms, error = RowTerms.zeros(gaps.parameters + 1, x.size), np.full(x.size, np.inf)
    pending: dict[Contour, Ints] = {gaps.hint.contour: np.arange(x.size)}
    tolerance = sampling_tolerance(rtol)
    for attempt in range(_MOST_ROUNDS):
        wishes, wishers = [], []
        for contour, rows in pending.items():
            try:
                found = invert(gaps, counts[rows], x[rows], tail, contour, tolerance)
            except UnsuitableError:
                continue
            reached = found.errors.sum(axis=0)
            is_rough = found.has_kink & (counts[rows] < SMOOTHING_GAPS)
            reached[is_rough] = np.inf
            better = reached < error[rows]
            if attempt == 0:
                terms, error = found.terms, np.where(reached < np.inf, reached, np.inf)
            else:
                terms.array[:, rows[better]], error[rows[better]] = found.terms.array[:, better], reached[better]
            failed = ~(reached <= allowed_error(found.terms.value, rtol)) & ~is_rough
            if gaps.in_one_pass and np.any(lost := ~(reached < 1)):
                terms.value[lost], error[lost] = np.fmin(terms.value + np.log1p(reached), found.ceiling())[lost], 1
            elif failed.any() and not gaps.in_one_pass:
                ceiling = np.fmin(found.terms.value + np.log1p(reached), found.ceiling())
                below = ceiling < floor
                terms.value[rows[failed & below]], error[rows[failed & below]] = ceiling[failed & below], 1
                failed = np.flatnonzero(failed & ~below & (better | (error[rows] > _LOST)))
                wish = _next_contours(contour, found, failed, tail)
                moves = np.any(contour._replace(parts=found.parts) != wish.T, axis=1)
                wishes.append(wish[:, moves])
                wishers.append(rows[failed[moves]])
        pending = _grouped(np.hstack(wishes), np.concatenate(wishers)) if wishes else {}
        for contour in pending if attempt == 0 else ():
            if contour.tilt == USUAL_TILT and contour.terms * x.size < _CHEAP:
                gaps.hint.contour = Contour(terms=contour.terms)
        if not 0 < len(pending) <= _MOST_CONTOURS:
            break
    return Inverted(terms, error + gaps.law_error(counts, x, tail))


def _grouped(wishes: Floats, rows: Ints) -> dict[Contour, Ints]:
    """Let the rows that want one tilt share a pass, with the most terms and parts that any of them wants."""
    groups = {}
    for tilt in np.unique(wishes[0]).tolist():
        chosen = wishes[0] == tilt
        terms, parts = wishes[1:, chosen].max(axis=1).astype(int).tolist()
        groups[Contour(tilt, terms, parts)] = rows[chosen]
    return groups
