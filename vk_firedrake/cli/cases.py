"""A case: one of the paper's, or a TOML file whose keys are the flags' names."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..inputs.settings import Setting, listed
from ..inputs.text import read_text
from ..inputs.values import names_file, suggestion
from ..model.examples import EXAMPLES
from ..model.settings import PROBLEM_SETTINGS
from .settings import SETTINGS

# A case file holds only settings, so a larger file is some other kind.
_LIMIT_BYTES = 1_000_000
_PLURALS = {"probes": "probe", "supports": "support", "rests": "rest", "targets": "target"}
_PLURALS |= {name.replace("_", "-"): setting.name for name, setting in PROBLEM_SETTINGS.items()}


def case_settings(case: str | None) -> dict[str, Any]:
    """Return a case's settings. Those under ``petsc`` are PETSc options."""
    if case is None:
        return {}
    if case in EXAMPLES:
        return dict(EXAMPLES[case])
    path = Path(case).expanduser()
    if not path.suffix and not path.is_file():
        raise InputError(
            f"there is no case '{case}'.{suggestion(case, EXAMPLES)} Give {', '.join(EXAMPLES)} or a TOML file."
        )
    if path.suffix.lower() == ".msh":
        raise InputError(f"'{case}' is a mesh, not a case file. Give it as --domain {case}.")
    try:
        text = read_text(path, what="case file", limit_bytes=_LIMIT_BYTES, guess=False)
        # Text that is pasted from a page has no-break spaces, which TOML does not take for spaces.
        table = tomllib.loads(re.sub("[\xa0\u202f]", " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"the case file '{case}' is not valid TOML: {error}. Formulas and names need straight quotes, "
            "numbers a decimal point, and paths forward slashes."
        ) from None
    try:
        return _settings(table, path.parent)
    except InputError as error:
        raise InputError(f"in the case file '{case}': {error}") from None


def _settings(table: dict[str, Any], directory: Path) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("_", "-")
        name = _PLURALS.get(name, name)
        if name in settings:
            raise InputError(f"'{name}' is given twice.")
        if name == "petsc":
            if not isinstance(value, dict):
                raise InputError("petsc must be a table of PETSc options, which starts with the line [petsc].")
            settings[name] = {option.lstrip("-"): None if item is True else item for option, item in value.items()}
        elif name in SETTINGS:
            settings[name] = _located(name, _value(SETTINGS[name], key, value), directory)
        else:
            raise InputError(
                f"there is no key '{key}'.{suggestion(name, [*SETTINGS, 'petsc'])} Keys are the flags' names."
            )
    for table_name in ("petsc", *(name for name, setting in SETTINGS.items() if setting.is_per_edge)):
        # A key written below a table's heading lands in that table.
        inside = table.get(table_name)
        for key, item in inside.items() if isinstance(inside, dict) else ():
            if key.replace("_", "-") in SETTINGS and (table_name == "petsc" or not isinstance(item, str)):
                raise InputError(f"'{key}' stands below [{table_name}], so it belongs to that table. Move it above.")
    return settings


def _value(setting: Setting, key: str, value: Any) -> Any:
    if not setting.repeatable:
        return setting.read(key, value)
    if isinstance(value, dict) and setting.is_per_curve:
        value = list(value.items())
    # In ["1mm", "2mm"] the items are the parts of one point.
    is_parts = (
        isinstance(value, list)
        and setting.starts_with_point
        and not any(len(listed(item)) > 1 or re.match(r"\s*[^\W\d]", str(item)) for item in value)
    )
    is_list_of_items = isinstance(value, list) and not (value and is_parts)
    return [setting.read(key, item) for item in (value if is_list_of_items else [value])]


def _located(name: str, value: Any, directory: Path) -> Any:
    """Return a path as relative to the case file, wherever the command runs."""
    if name not in SETTINGS:
        # One key of an item is varied.
        return _located("thickness", value, directory)
    if name == "vary":
        return [
            {key: [_located(key, item, directory) for item in items] for key, items in entry.items()} for entry in value
        ]
    if SETTINGS[name].is_data_per_edge and isinstance(value, list):
        return [{part: _located("load", item, directory) for part, item in entry.items()} for entry in value]
    if kind := SETTINGS[name].keyed:
        if isinstance(value, list):
            return [_located(name, each, directory) for each in value]
        item = kind.read(name, value)
        located = {key: _located("thickness", getattr(item, key), directory) for key in kind.data_keys()}
        # A variant is shown as it was written, unless it names a file.
        return value if all(each is getattr(item, key) for key, each in located.items()) else replace(item, **located)
    is_path = SETTINGS[name].is_path or (SETTINGS[name].may_name_file and isinstance(value, str) and names_file(value))
    return str(directory / Path(value.replace("\\", "/")).expanduser()) if is_path else value
