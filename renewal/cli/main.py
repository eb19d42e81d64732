"""The `renewal` command. It imports the library only once a command runs, so that help is instant."""

import io
import sys
import warnings
from typing import Annotated

import typer
from typer import Option

import renewal as rn
from renewal.cli.counts import counts, gaps
from renewal.cli.design import design
from renewal.cli.histories import modulated, population, repairs, windows
from renewal.cli.messages import say
from renewal.cli.named import fit_by_name
from renewal.cli.options import (
    with_groups,
)
from renewal.cli.plugins import plugins
from renewal.cli.replace import replace_part
from renewal.errors import InputError

app = typer.Typer(
    help="Fit renewal processes to a file of counts or event times.",
    epilog='Example: renewal counts births.csv "children ~ rural" --family weibull,gamma',
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"renewal {rn.__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False) -> None:
    pass


app.command(epilog='Example: renewal counts ships.csv "incidents ~ type" --time service --family gamma')(
    with_groups(counts)
)
app.command(epilog="Example: renewal gaps leaves.csv count --time 40 --weights frequency")(with_groups(gaps))
app.command(epilog="Example: renewal windows repairs.csv --unit engine --first ordinary --family weibull,lognormal")(
    with_groups(windows)
)
app.command(epilog="Example: renewal repairs engines.csv --maintenance 2 --repair kijima1,kijima2,memory2")(
    with_groups(repairs)
)
app.command(epilog="Example: renewal modulated quakes.csv --time days --end 20 --where 'magnitude >= 2.5'")(
    with_groups(modulated)
)
app.command(epilog="Example: renewal population failures.csv --unit bug --end 550")(with_groups(population))
app.command(epilog="Example: renewal design --family gamma --param shape=2 --param scale=30 --total-time 20000")(
    with_groups(design)
)
app.command("replace", epilog="Example: renewal replace --param shape=2.5 --param scale=1000 --planned 1 --failure 5")(
    with_groups(replace_part)
)
app.command(
    "fit",
    epilog="Example: renewal fit matches league.csv --teams home,away --goals hg,ag --family weibull",
    context_settings={"ignore_unknown_options": True},
)(with_groups(fit_by_name))
app.command(epilog="Example: renewal plugins --load my_laws.py")(plugins)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. An error is one message on standard error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows console may lack some characters.
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            app(arguments, prog_name="renewal")
        except Exception as error:
            expected = isinstance(error, InputError | OSError | ImportError)
            say("error", error if expected else f"{type(error).__name__}: {error}")
            sys.exit(1)
