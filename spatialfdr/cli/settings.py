"""--settings: options from a TOML file, or from the run.json of an earlier run."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from spatialfdr.cli.signatures import Signature
from spatialfdr.control.level import CRITERIA
from spatialfdr.errors import InputError, flag
from spatialfdr.paths import expanded

# These qualify one criterion, and go when a flag replaces it by another.
_QUALIFIERS = {"confidence", "max_false", "tolerance", "mean_control"}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}
_IN_MEMORY = re.compile(r"<\w+>")


@dataclass(frozen=True)
class Settings:
    name: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)
    checksums: Mapping[str, str] = field(default_factory=dict)
    """Of the earlier run's inputs, by path."""

    def under(self, flags: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of this run: the file's, unless a flag replaces them."""
        criteria = flags.keys() & CRITERIA
        replaced = {*CRITERIA, *_QUALIFIERS} if criteria - self.values.keys() else set()
        kept = {name: value for name, value in self.values.items() if name not in replaced}
        for name, value in kept.items():
            if name not in flags and isinstance(value, str) and _IN_MEMORY.fullmatch(value):
                remedy = "Give the input file." if name == "data" else f"Give {flag(name)}."
                raise InputError(f"{self.name}: {name!r} was a {value} in memory. {remedy}")
        return kept | dict(flags)

    def changed_inputs(self, keywords: Mapping[str, Any], now: Mapping[str, str]) -> Iterator[str]:
        """A sentence for each input whose content is not that of the earlier run."""
        pairs = {path: path for path in self.checksums}
        for name, path in self.values.items():
            if isinstance(path, str) and isinstance(keywords.get(name), str):
                pairs[os.path.expanduser(keywords[name])] = os.path.expanduser(path)  # noqa: PTH111
        for path, earlier in pairs.items():
            if path in now and self.checksums.get(earlier, now[path]) != now[path]:
                how = "has changed since" if path == earlier else f"differs from {earlier} of"
                yield (
                    f"{path} {how} the run in {self.name} (its checksum is another), so this is "
                    "no repeat of that run. For one, give the input as it was."
                )


def read_settings(path: str, command: str, signature: Signature) -> Settings:
    content = _parse(path)
    kinds = {keyword.name: keyword.kind for keyword in signature.keywords}
    kinds |= {"output": str, "quiet": bool} | ({"data": str} if signature.data_help else {})
    if content.get("package") != "spatialfdr":
        values = dict(_checked(path, key, value, kinds) for key, value in content.items())
        # As from a flag, where a bare number may name a column.
        for name, value in values.items():
            if kinds[name] is str and not isinstance(value, list | dict):
                values[name] = str(value)
        return Settings(path, values)
    if content.get("command") != command:
        raise InputError(
            f"{path} is of a {content.get('command')} run, not of {command}. Use that command."
        )
    try:
        earlier = content["settings"] | content.get("as_given", _first_release(content, kinds))
        checksums = {entry["path"]: entry["sha256"] for entry in content["inputs"]}
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Give it as the run wrote it.") from error
    if earlier.get("scheduler") == "<Client>":
        del earlier["scheduler"]  # The result is the same without it.
    given = ((key, value) for key, value in earlier.items() if value is not None)
    return Settings(path, dict(_checked(path, *pair, kinds) for pair in given), checksums)


def _first_release(record: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, None]:
    """It did not say which settings it had chosen itself. These would be refused if given."""
    settings = record["settings"]
    idle = [] if "data" in kinds else [name for name in settings if name not in kinds]
    idle += ["k"] * (settings.get("fdx") is None or settings.get("max_false") is not None)
    idle += ["replicates"] * (settings.get("null") == "analytic")
    return dict.fromkeys([*idle, "jobs"])


def _parse(path: str) -> dict[str, Any]:
    import tomllib

    file = expanded(path)
    try:
        raw = (file / "run.json" if file.is_dir() else file).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"--settings {path} cannot be read: {reason}. Check the path.") from error
    except ValueError as error:
        raise InputError(
            f"--settings {path} cannot be read: {error}. Give a run.json, or a UTF-8 file with "
            'lines such as: fdr = 0.05 and direction = "both".'
        ) from error


def _checked(path: str, key: str, value: Any, kinds: Mapping[str, type]) -> tuple[str, Any]:
    name = key.lstrip("-").replace("-", "_")
    if name not in kinds:
        (nearest,) = get_close_matches(name.lower(), kinds, 1, cutoff=0)
        raise InputError(
            f"{_place(path, key)}: {key!r} is no option of this command. The nearest is "
            f"{nearest!r}; --help-all lists them all."
        )
    kind, truth = kinds[name], isinstance(value, bool)
    if kind in _KINDS and (truth != (kind is bool) or not isinstance(value, int | float)):
        raise InputError(
            f"{_place(path, key)}: {key} is {value!r}. Give {_KINDS[kind]}, without quotes."
        )
    return name, value


def _place(path: str, key: str) -> str:
    if expanded(path).is_file():
        for number, line in enumerate(expanded(path).read_text("utf-8", "replace").splitlines(), 1):
            if re.match(rf"""\W*{re.escape(key)}["']?\s*[=:\]]""", line):
                return f"{path}, line {number}"
    return path
