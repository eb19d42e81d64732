import re

import numba
import numpy as np
import pytest
from scipy import special

import renewal as rn
from renewal.kernels import grid_convolution, jit, lanes, stepwise
from renewal.process.counts import grid
from renewal.process.counts.problem import Request
from renewal.process.laws import Laws


@numba.njit
def exp_and_log1p(x):
    out = np.empty((2, x.size))
    for i in range(0, x.size, 16):
        value = lanes.exp(lanes.load(x, i))
        lanes.store(out, i, value)
        lanes.store(out, x.size + i, lanes.log1p(value))
    return out


def test_vector_functions_are_right_to_rounding():
    x = -np.geomspace(1e-8, 700, 1600)
    np.testing.assert_allclose(exp_and_log1p(x), [np.exp(x), np.log1p(np.exp(x))], rtol=1e-15)


@pytest.fixture
def arguments():
    laws = Laws.of(rn.distribution("weibull", shape=1.3), "ordinary")
    laid = grid._lay_out(laws, Request(np.arange(3), np.zeros(3), np.ones(3)), 1, np.inf)
    log_weights = laws.later.log_density(laid.x[:, None] + laid.log_share[:, None]) + laid.log_weight[:, None]
    nodes = grid.chebyshev_nodes(len(laid.x), ends=False)[0]
    return laid, (laws.later.log_sf(laid.x), log_weights, nodes, laid.back, laid.weights, np.empty((1, *laid.x.shape)))


def test_the_grid_kernel_equals_its_numpy_twin(arguments):
    laid, arrays = arguments
    grid_convolution.convolve(*arrays)
    remaining = laid.x[:, None] + np.log(-np.expm1(laid.log_share))[:, None]
    twin = special.logsumexp(arrays[1] - np.exp(1.3 * remaining), axis=1)
    np.testing.assert_allclose(arrays[-1][0], twin, atol=1e-8)


def test_the_inner_loop_compiles_to_vector_instructions(arguments):
    compiled = numba.njit(**jit._OPTIONS)(grid_convolution.convolve.__wrapped__.py_func)  # Cached code has no listing.
    compiled(*arguments[1])
    assembly = compiled.inspect_asm(compiled.signatures[0])
    assert len(re.findall(r"vfn?madd\d+pd|mulpd|fmla\S*\s+v\d+", assembly)) > 20


def test_the_papers_kernels_equal_their_numpy_twins():
    rng = np.random.default_rng(0)
    first, later = np.sort(rng.dirichlet(np.ones(30), 2))[:, ::-1].copy()
    ending = np.linspace(1, 0.2, 61)
    recentred = unshifted = first
    for count in range(1, 7):
        assert stepwise.direct(first, later, ending, 6)[count - 1] == pytest.approx(recentred @ ending[-2::-2])
        assert stepwise.chain(first, later, ending, count) == pytest.approx(recentred @ ending[-2::-2])
        left = 60 - 2 * np.arange(30) - count
        twin = unshifted @ (ending[left] * np.heaviside(left, 0.5))
        assert stepwise.de_pril(first, later, ending, count) == pytest.approx(twin)
        recentred = np.convolve(np.convolve(recentred, later), [0.5, 0.5])[:30]
        unshifted = np.convolve(unshifted, later)[:30]
