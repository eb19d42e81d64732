"""The Fourier transform of a short real sequence at many points, in SIMD lanes.

Of N = 2 × LANES × blocks points, block b holds in lane l the frequency 2 × LANES × b + l + ½. The half makes the
missing frequencies the conjugates of these, with no exception at either end. Each lane is then a plain transform of
length `blocks`, of the sequence turned by that lane's frequency and folded.

Complex lanes are stored as pairs: LANES real parts, then LANES imaginary parts.
"""

from typing import Any

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import compiled, helper
from renewal.kernels.lanes import LANES

PAIR = 2 * LANES


@helper
def load(values: Floats, index: int) -> Any:
    """Read a pair."""
    return lanes.load(values, index * PAIR), lanes.load(values, index * PAIR + LANES)


@helper
def store(values: Floats, index: int, real: Any, imaginary: Any) -> None:
    """Write a pair."""
    lanes.store(values, index * PAIR, real)
    lanes.store(values, index * PAIR + LANES, imaginary)


@helper
def times(a: Any, b: Any) -> Any:
    """Multiply two pairs."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@compiled
def fold(sequence: Floats, decay: Floats, turns: Floats, order: Ints, out: Floats) -> float:
    """Fill `out` with the input to `butterflies` for sequence × decay, which start at time 1. Return their sum.

    Pair t of `turns` is exp(−2πi (l + ½) t / N), and `order` reverses the bits of a block's number.
    """
    for block in range(order.size):
        store(out, block, lanes.splat(0.0), lanes.splat(0.0))
    total = 0.0
    for t in range(min(sequence.size, decay.size), 0, -1):
        value, block = sequence[t - 1] * decay[t - 1], order[t & (order.size - 1)]
        turn, before = load(turns, t), load(out, block)
        store(out, block, before[0] + value * turn[0], before[1] + value * turn[1])
        total += value
    return total


@compiled
def butterflies(values: Floats, roots: Floats) -> None:
    """Transform each lane in place, from bit-reversed to natural order. Row b of `roots` is exp(−2πi b / blocks)."""
    blocks, half = roots.shape[0], 1
    while half < blocks:
        stride = blocks // (2 * half)
        for group in range(stride):
            for j in range(half):
                low, cosine, sine = 2 * half * group + j, roots[j * stride, 0], roots[j * stride, 1]
                even, odd = load(values, low), load(values, low + half)
                real, imaginary = odd[0] * cosine - odd[1] * sine, odd[0] * sine + odd[1] * cosine
                store(values, low, even[0] + real, even[1] + imaginary)
                store(values, low + half, even[0] - real, even[1] - imaginary)
        half *= 2


@compiled
def unfold(values: Floats, decay: Floats, turns: Floats, blocks: int, out: Floats) -> None:
    """Do the transpose of `fold`: add to `out` the decayed real sums over the lanes that `butterflies` returned."""
    for t in range(1, min(out.size, decay.size) + 1):
        turn, value = load(turns, t), load(values, t & (blocks - 1))
        out[t - 1] += decay[t - 1] * lanes.total(value[0] * turn[0] - value[1] * turn[1])
