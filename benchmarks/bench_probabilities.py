"""Count probabilities: the default against the paper's methods, the renewal function against relife."""

import warnings

import numba
import numpy as np
from harness import ms, race, show
from relife.lifetime_models import Gamma
from relife.stochastic_processes import RenewalProcess

import renewal as rn
from renewal.kernels import grid_convolution, lanes
from renewal.process.counts import grid
from renewal.process.counts.problem import Request
from renewal.process.laws import Laws

K = np.arange(12)


def methods():
    """Time against achieved error: P(N = 0), ..., P(N = 11) for the Weibull fit to the fertility data."""
    process = rn.Process(rn.distribution("weibull", shape=1.116, scale=1 / 2.382))
    exact = process.counts(1, rtol=1e-12).pmf(K)

    def measure(label, method, **options):
        counts = process.counts(1, method, **options)
        (seconds,), error = race(lambda: counts.pmf(K), seconds=0.1), np.abs(counts.pmf(K) / exact - 1).max()
        return seconds, error, f"  {label:<44}{ms(seconds):>10}   error {error:.1e}"

    default, _, line = measure("default", "auto")
    print(line, measure("series", "series")[2], sep="\n")
    fastest = np.inf
    with warnings.catch_warnings(action="ignore", category=rn.AccuracyWarning):
        for method in ("direct", "chain", "depril"):
            for extrapolation in ("none", "aitken", "richardson", "richardson3"):
                for steps in np.round(24 * 2 ** np.arange(0, 7, 0.25)).astype(int):
                    counts = process.counts(1, method, steps=steps, extrapolation=extrapolation)
                    if not np.abs(counts.pmf(K) / exact - 1).max() > 1e-8 or steps * 8 > 8192:
                        break
                label = f"{method}, {extrapolation}, {steps} steps"
                seconds, error, line = measure(label, method, steps=steps, extrapolation=extrapolation)
                fastest = min(fastest, seconds) if error <= 1e-8 else fastest
                print(line)
    show("the best convolution that reaches 1e-8 / the default", fastest / default, ">= 10", ms(fastest, default))


def renewal_function():
    """The renewal function at 1,000 times, by the generic kernel, against relife on as fine a grid as it affords."""
    times = np.linspace(0, 10, 1001)
    for shape in (2, 0.5):
        process = rn.Process(rn.distribution("gamma", shape=shape))
        exact = process.renewal_function(times, rtol=1e-11)
        peer = RenewalProcess(Gamma(shape=shape, rate=1.0))
        for refinement in (1, 4, 16):

            def theirs(refinement=refinement, peer=peer):
                return np.ravel(peer.renewal_function(10, 1000 * refinement + 1)[1])[::refinement]

            error = np.abs(theirs() - exact).max()
            ours, slow = race(lambda p=process: p.renewal_function(times, "kernel"), theirs, seconds=0.3)
            own = np.abs(process.renewal_function(times, "kernel") - exact).max()
            label = f"shape {shape}: relife with {1000 * refinement:,} steps / ours"
            show(
                label,
                slow / ours,
                ">= 10" if refinement == 16 else None,
                f"{ms(slow, ours)}; errors {error:.0e} / {own:.0e}",
            )


@numba.njit(fastmath={"contract"})
def _multiply_adds(rounds, out):
    a, b, c = lanes.load(out, 0), lanes.load(out, 16), lanes.load(out, 32)
    for _ in range(rounds):
        a, b, c = a * 0.999 + 0.001, b * 0.999 + 0.001, c * 0.999 + 0.001
    lanes.store(out, 0, a + b + c)


def share_of_peak():
    """The grid kernel's arithmetic, against independent multiply-adds on one core."""
    laws = Laws.of(rn.distribution("weibull", shape=1.236), "ordinary")
    laid = grid._lay_out(laws, Request(K, np.zeros(12), np.ones(12)), 1, np.inf)
    weights = laws.later.log_density(laid.x[:, None] + laid.log_share[:, None]) + laid.log_weight[:, None]
    nodes, out = grid.chebyshev_nodes(len(laid.x), ends=False)[0], np.empty((11, *laid.x.shape))
    arguments = (laws.later.log_sf(laid.x), weights, nodes, laid.back, laid.weights, out)
    kernel, peak = race(lambda: grid_convolution.convolve(*arguments), lambda: _multiply_adds(100_000, np.ones(48)))
    # Each term takes one multiply-add for each node, and 16 in its exponential.
    achieved, possible = len(out) * weights.size * (nodes.size + 16) / kernel, 48 * 100_000 / peak
    show("achieved / peak", achieved / possible, detail=f"{achieved / 1e9:.1f} / {possible / 1e9:.1f} billion a second")


BENCHMARKS = [methods, renewal_function, share_of_peak]
