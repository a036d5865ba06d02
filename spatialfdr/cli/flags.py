"""The words of a command line as keywords."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NoReturn

from spatialfdr.cli.signatures import Signature
from spatialfdr.errors import InputError, did_you_mean, flag, listed


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')}. See --help-all.")


def parse_flags(words: Sequence[str], signature: Signature) -> dict[str, Any]:
    """Only what was given, with the input as `data`."""
    parser = _Parser(add_help=False, allow_abbrev=False, argument_default=SUPPRESS)
    parser.add_argument("--output", "-o")
    parser.add_argument("--settings")
    parser.add_argument("--quiet", "-q", action="store_true")
    parser.add_argument("data", nargs="*", default=[])
    valued, switches = ["--output", "--settings"], ["--quiet", "--help", "--help-all"]
    for keyword in signature.keywords:
        if keyword.kind is bool:
            parser.add_argument(flag(keyword.name), action=BooleanOptionalAction)
            switches += keyword.spelling.split("/")
        else:
            parser.add_argument(flag(keyword.name), type=keyword.kind)
            valued.append(flag(keyword.name))
    given = vars(parser.parse_args(list(_in_order(words, valued, switches))))
    data = given.pop("data")
    if len(data) > bool(signature.data_help) and not signature.takes_many:
        takes = "one input" if signature.data_help else "no input"
        raise InputError(
            f"This command takes {takes}, and got {listed(data)}. Join the values of a flag with "
            "commas, and put quotes around a name with spaces."
        )
    return given | ({"data": data if len(data) > 1 else data[0]} if data else {})


def _in_order(
    words: Sequence[str], valued: Collection[str], switches: Collection[str]
) -> Iterator[str]:
    """Flags joined to their values, which may begin with a dash (-10,0,5,5); then the inputs."""
    rest, inputs, last_flag = iter(words), list[str](), ""
    for word in rest:
        name, known = word.partition("=")[0], [*valued, *switches]
        if word == "--":
            inputs += rest
        elif word == "-" or not word.startswith("-"):
            if inputs and last_flag:
                raise InputError(
                    f"{word!r} follows the value of {last_flag}. Join the values of a flag with "
                    "commas, put quotes around a pattern, and list all inputs together."
                )
            inputs.append(word)
            last_flag = ""
        elif name.startswith("--") and name not in known:
            near = did_you_mean(name, known, str)
            raise InputError(f"No such option: {name}.{near} --help-all lists them all.")
        elif word in valued or word in ("-o", "-qo"):
            if (value := next(rest, None)) is None:
                raise InputError(f"{word} needs a value. See --help-all.")
            last_flag = word
            yield from ["-q"] * (word == "-qo")
            yield f"{word if word in valued else '--output'}={value}"
        else:
            yield word
    if inputs:
        yield from ["--", *inputs]
