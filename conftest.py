"""Fixtures for the tests, the plugins' tests and the docstring examples."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from renewal.registry import registry

os.environ["MPLBACKEND"] = "Agg"
# Numba and pandas keep so many objects alive that the usual pace of collection would take a tenth of the time.
gc.set_threshold(50_000, 20, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parent.parent / "shared"


@pytest.fixture(autouse=True)
def _tidy(monkeypatch):
    """Forget the families that a test defines, and close its figures."""
    registry.entries("family")
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))  # noqa: SLF001
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def shared():
    """Find a file of reference data, which is not part of the repository."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the reference file ../shared/{name} is absent")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def data(shared):
    """Read a real data set by name."""
    return lambda name: pd.read_csv(shared(f"data/{name}.csv"))


@pytest.fixture
def python(tmp_path):
    """Run a script in a new process, and return what it prints."""

    def run(code, **environment):
        (tmp_path / "script.py").write_text(code)
        done = subprocess.run(
            [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
