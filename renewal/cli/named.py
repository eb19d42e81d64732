"""The command that runs any registered estimator, whose options it reads off the estimator's signature."""

import ast
import dataclasses
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer import Argument

import renewal as rn
from renewal.cli.options import pairs
from renewal.cli.output import Output, echo_json
from renewal.cli.tables import Events, Source
from renewal.errors import InputError

_TABLES = ("data", "frame", "table", "histories")
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_LITERALS = {"true": "True", "false": "False", "none": "None"}
_YES, _NO = ("true", "t", "yes", "y", "on", "1"), ("false", "f", "no", "n", "off", "0")


@dataclass
class Named:
    """Which estimator to run."""

    name: Annotated[str, Argument(metavar="NAME", help="One that 'renewal plugins' lists.")]


def _value(text: str) -> Any:
    """Read a Python literal; or NAME=VALUE, or several, as a dict; or words with commas as a tuple; or else text."""
    try:
        return ast.literal_eval(_LITERALS.get(text.lower(), text))
    except (ValueError, SyntaxError):
        name, equals, _ = text.partition("=")
        if equals and "~" not in name:
            return pairs([text] if "~" in text else text.split(","), "An option", _value)
        return tuple(part.strip() for part in text.split(",")) if "," in text and "~" not in text else text


def _switch(name: str, text: str) -> bool | None:
    """Read yes or no. Any other word is refused, since Python would take it for yes."""
    word = text.strip().lower()
    if word not in (*_YES, *_NO, "none"):
        raise InputError(f"--{name.replace('_', '-')} takes true or false, or yes or no, not {text!r}.")
    return None if word == "none" else word in _YES


def _argument(parameter: inspect.Parameter | None, text: str) -> Any:
    """Read the value of an estimator's parameter. Only for a switch is "no" not a word, such as a column's name."""
    if parameter is None:
        return _value(text)
    if parameter.annotation is parameter.empty:
        is_switch = isinstance(parameter.default, bool)
    else:
        is_switch = parameter.annotation in (bool, bool | None, "bool", "bool | None")
    return _switch(parameter.name, text) if is_switch else _value(text)


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | tuple | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(part)


def _mentions(text: str) -> list[str]:
    """List what may name columns: the whole text, and each of its parts, which may have spaces."""
    try:
        return [text, *_texts_in(_value(text))]
    except InputError:
        return [text]


def _split(words: Sequence[str]) -> Iterator[tuple[str | None, str]]:
    """Yield each option's name and text, and None with each other argument. An option with no value is true."""
    rest = list(words)
    while rest:
        if not (word := rest.pop(0)).startswith("--"):
            yield None, word
            continue
        name, equals, text = word[2:].partition("=")
        if not equals:
            text = rest.pop(0) if rest and not rest[0].startswith("--") else "true"
        yield name.replace("-", "_"), text


def _events(texts: dict[str, str], taken: Sequence[str]) -> Events:
    """Take out the options that describe histories, unless the estimator has them itself."""
    fields = {field.name: field.default for field in dataclasses.fields(Events)}
    own: dict[str, Any] = {
        name: texts.pop(name) for name in fields if name in texts and name not in (*taken, "ties", "resolution")
    }
    own.setdefault("time_unit", None)
    own |= {name: _switch(name, text) for name, text in own.items() if isinstance(fields[name], bool)}
    return Events(**own)


def fit_by_name(
    named: Named,
    source: Source,
    output: Output,
    words: Annotated[
        list[str] | None,
        Argument(metavar="[ARGUMENT | --OPTION VALUE]...", help="The estimator's own, apart from its table."),
    ] = None,
) -> None:
    """Any registered estimator, such as a plugin's."""
    from renewal import validation
    from renewal.inference.report import plain_data
    from renewal.registry import registry

    estimator, given = registry.lookup("estimator", named.name), list(_split(words or ()))
    signature = inspect.signature(estimator.function)
    known = [name for name, each in signature.parameters.items() if each.kind is not each.VAR_KEYWORD]
    if not known:
        raise InputError(f"The estimator {named.name!r} takes no table.")
    table = next((name for name in known if name in _TABLES), known[0])
    texts = {name: text for name, text in given if name}
    mentions = [mention for _, text in given for mention in _mentions(text)]
    data = _events(texts, known).read(source, *mentions) if table == "histories" else source.read(*mentions)

    options: dict[str, Any] = {}
    for name, text in ((name, text) for name, text in given if name in texts):
        if name not in known and len(known) == len(signature.parameters):
            raise validation.unknown(f"option of {named.name}", name, [each for each in known if each != table])
        before, value = options.get(name), _argument(signature.parameters.get(name), text)
        options[name] = before | value if isinstance(before, dict) and isinstance(value, dict) else value
    in_order = (each for each in signature.parameters.values() if each.name != table and each.kind in _POSITIONAL)
    arguments = [_argument(next(in_order, None), text) for name, text in given if name is None]
    if known.index(table) <= len(arguments) and signature.parameters[table].kind is not inspect.Parameter.KEYWORD_ONLY:
        arguments.insert(known.index(table), data)
    else:
        options[table] = data
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        others = ", ".join(each for each in known if each != table)
        raise InputError(f"Beside its table, {named.name} takes {others or 'nothing'}; but: {error}.") from None

    result = estimator(*arguments, **options)
    if isinstance(result, rn.Fit):
        output.show({named.name: result})
    elif output.plot:
        raise InputError(f"{named.name} returns a {type(result).__name__}, which has no plots.")
    elif output.as_json:
        echo_json(plain_data(result))
    else:
        typer.echo(result)
