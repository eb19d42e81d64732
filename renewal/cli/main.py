"""The `renewal` command. It imports the library only once a command runs, so that help is instant."""

import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

import renewal as rn
from renewal.cli.counts import counts, gaps
from renewal.cli.design import design
from renewal.cli.histories import modulated, population, repairs, windows
from renewal.cli.messages import say
from renewal.cli.named import fit_by_name
from renewal.cli.options import with_groups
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


def _add(name: str, command: Callable[..., None], example: str, **settings: bool) -> None:
    app.command(name, epilog=f"Example: renewal {name} {example}", context_settings=settings)(with_groups(command))


_add("counts", counts, 'ships.csv "incidents ~ type" --time service --family gamma')
_add("gaps", gaps, "leaves.csv count --time 40 --weights frequency")
_add("windows", windows, "repairs.csv --unit engine --first ordinary --family weibull,lognormal")
_add("repairs", repairs, "engines.csv --maintenance 2 --repair kijima1,kijima2,memory2")
_add("modulated", modulated, "quakes.csv --time days --end 20 --where 'magnitude >= 2.5'")
_add("population", population, "failures.csv --unit bug --end 550")
_add("design", design, "--family gamma --param shape=2 --param scale=30 --total-time 20000")
_add("replace", replace_part, "--param shape=2.5 --param scale=1000 --planned 1 --failure 5")
_add("fit", fit_by_name, "matches league.csv --teams home,away --goals hg,ag -f weibull", ignore_unknown_options=True)
_add("plugins", plugins, "--load my_laws.py")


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
