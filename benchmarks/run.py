"""Run the benchmarks: all of them, or the modules and functions named, as in ``regression`` or ``million_rows``."""

import importlib
import sys
from pathlib import Path

for path in sorted(Path(__file__).parent.glob("bench_*.py")):
    topic = path.stem.removeprefix("bench_")
    for benchmark in importlib.import_module(path.stem).BENCHMARKS:
        if not sys.argv[1:] or {topic, benchmark.__name__} & set(sys.argv[1:]):
            print(f"\n{benchmark.__doc__.splitlines()[0]}")
            benchmark()
