"""The library's errors and warnings, in the command's words."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# How the library's messages name its arguments, where the command has them too.
_OPTIONS = (
    "text|delimiter|decimal|dayfirst|encoding|header|sheet|step|start|stop|end|event|fixed"
    "|unit|time|time_of_day|origin|where_keeps|resolution|holes|frailty|groups|maintenance|new_at|prior|penalty|method"
    "|time_unit"
)
_PHRASES = {
    "Set `dayfirst` to true or false": "Pass --dayfirst or --monthfirst",
    "`unit=None`": "--one-unit",
    "`event=True`": "--all-events",
    "Unknown time_unit": "Unknown --time-unit",
    "Unknown column in text": "Unknown column in --text",
    "header is line": "--header is line",
    "delimiter must be": "--delimiter must be",
    "which only fit_repairs allows for": "which only the command repairs allows for",
    "use histories.without_maintenance()": "remove its rows, as with --where 'event != 2' in place of --maintenance",
    "Give its event code to Histories.from_table": "Give its event code with --maintenance",
    "cut it with `window`": "leave the other events out with --where",
    "mark that row with event 0": "mark that row with event 0, or leave it out with --where, which keeps the unit",
    ", as in duration / pd.Timedelta(days=1)": ", such as days",
    " A function that has a `time_unit` takes durations if given one.": "",
}


def say(kind: str, message: object) -> None:
    """Print a message of the library's, with the options that it names spelt as the command's."""
    text = str(message)
    for library, command in _PHRASES.items():
        text = text.replace(library, command)
    text = re.sub(f"`({_OPTIONS})`", lambda name: "--" + name[1].replace("_", "-"), text)
    print(f"{kind}:", text, file=sys.stderr)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold back the warnings of several calls that may have the same to say, and then print each once."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        finally:
            for message in dict.fromkeys(str(each.message) for each in caught):
                say("warning", message)
