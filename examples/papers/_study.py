"""What the papers' scripts share: their options, and where their results go."""

import argparse
from pathlib import Path

import matplotlib
import pandas as pd

matplotlib.use("Agg")
pd.options.display.width = 160


def options(description, quick=None, full=None):
    """Read the command line. `quick` and `full` are the numbers of replications, if the study has any."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="run at the paper's size")
    parser.add_argument("--replications", type=int, help="or at a size of your own")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; all cores by default")
    parser.add_argument("--checkpoint", help="a file from which the run can resume")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for tables and figures")
    chosen = parser.parse_args()
    chosen.out.mkdir(parents=True, exist_ok=True)
    replications = chosen.replications or (full if chosen.full else quick)
    chosen.run = {"replications": replications, "jobs": chosen.jobs, "checkpoint": chosen.checkpoint}
    return chosen


def show(title, table, path, digits=3):
    """Print a table and save it."""
    print(f"\n{title}\n{table.round(digits).to_string()}")
    table.to_csv(path)
