"""The outcome of a test, and the laws to which statistics are referred."""

from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
    df : int or None
        The degrees of freedom, where the test has them.
    """

    name: str
    statistic: float
    pvalue: float
    df: int | None = None

    def __repr__(self) -> str:
        df = "" if self.df is None else f" on {self.df} df"
        return f"{self.name}: statistic {self.statistic:.5g}{df}, p = {self.pvalue:.3g}"


def chi_squared(name: str, statistic: float, df: int) -> HypothesisTest:
    """Refer a statistic to the chi-squared law."""
    return HypothesisTest(name, float(statistic), float(special.chdtrc(df, statistic)), int(df))


def two_sided(name: str, z: float) -> HypothesisTest:
    """Refer a statistic to both tails of the standard normal law."""
    return HypothesisTest(name, float(z), float(2 * special.ndtr(-abs(z))))
