"""An item that users give as ``KEY=VALUE; ...`` or as a mapping, such as a layer. Nothing here imports Firedrake."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ..errors import InputError
from .settings import Reader, data
from .units import Units
from .values import suggestion

if TYPE_CHECKING:
    from .fields import Field


@dataclass(frozen=True)
class Keyed:
    """A subclass has a field for each key. Its values are as they were given until it is :meth:`converted`."""

    # What messages call one.
    noun: ClassVar[str]
    example: ClassVar[str]
    # Each key's reader, and the dimension of each of its numbers. Text has none.
    readers: ClassVar[Mapping[str, tuple[Reader, str]]]
    # The keys that can be one number, so that a fit can find them.
    number_keys: ClassVar[tuple[str, ...]]
    # The keys that a sweep can scale. Each has a name among the problem's loads, for its values in all the items.
    loads: ClassVar[Mapping[str, str]]

    @classmethod
    def dimensions(cls, key: str) -> list[str]:
        """Return the dimension of each number of a key."""
        return cls.readers[key][1].split(",")

    @classmethod
    def data_keys(cls) -> list[str]:
        """Return the keys that can vary over the plate."""
        return [key for key, (read, _) in cls.readers.items() if read is data]

    @classmethod
    def region_keys(cls) -> list[str]:
        """Return the keys that say where something is, by not being zero there."""
        return [key for key in cls.data_keys() if cls.dimensions(key) == ["none"]]

    @classmethod
    def read(cls, name: str, value: Any) -> Self:
        """Read ``KEY=VALUE; ...``, or a mapping."""
        if isinstance(value, cls):
            return value
        if isinstance(value, str):
            # A semicolon inside brackets separates the options of a file.
            pairs = [part.partition("=")[::2] for part in re.split(r";(?![^][]*\])", value) if part.strip()]
        elif isinstance(value, Mapping):
            pairs = list(value.items())
        else:
            raise InputError(f"{name} must be a mapping or text such as {cls.example}, not {value!r}.")
        values: dict[str, Any] = {}
        for typed, item in pairs:
            key, known = str(typed).strip().lower().replace("-", "_"), [key.replace("_", "-") for key in cls.readers]
            if key not in cls.readers:
                raise InputError(
                    f"{name} has no key '{str(typed).strip()}'.{suggestion(key, known)} Its keys are "
                    f"{', '.join(known)}. Write it as in {cls.example}."
                )
            if key in values:
                raise InputError(f"{name} has the key '{str(typed).strip()}' twice. Give each {cls.noun} by itself.")
            if isinstance(item, str) and (found := re.search(r",\s*([\w-]+)\s*=(?!=)", item)) and found[1] in known:
                raise InputError(f"{name} has a comma before the key '{found[1]}'. Separate the keys by semicolons.")
            item = item.strip() if isinstance(item, str) else item
            values[key] = None if item is None else cls.readers[key][0](f"{str(typed).strip()} in {name}", item)
        return cls(**values)

    @property
    def description(self) -> dict[str, Any]:
        """The keys that are given, as summaries record them."""
        return {item.name: value for item in fields(self) if (value := getattr(self, item.name)) is not None}

    @property
    def fields(self) -> list[Field]:
        """The data that can vary over the plate."""
        return [getattr(self, key) for key in self.data_keys() if getattr(self, key) is not None]

    def converted(self, name: str, units: Units, comm: Any) -> Self:
        """Return the item with numbers and fields as its values, and refuse one that is incomplete."""
        from .fields import as_field  # it needs Firedrake

        values: dict[str, Any] = {}
        for key, value in self.description.items():
            (read, dimension), label = self.readers[key], f"{key.replace('_', ' ')} of {name}"
            if read is data:
                values[key] = as_field(label, value, comm, dimension, units)
            elif isinstance(value, tuple):
                pairs = zip(value, self.dimensions(key), strict=False)
                values[key] = tuple(units.number(f"the {label}", *pair) for pair in pairs)
            elif dimension:
                values[key] = read(f"the {label}", units.number(f"the {label}", value, self.dimensions(key)[0]))
        item = replace(self, **values)
        item._check(name)
        return item

    def _check(self, name: str) -> None:
        """Raise an InputError if the converted values do not suit each other."""

    def times(self, key: str, factor: float) -> Self:
        """Return the item with one of its values multiplied."""
        value = getattr(self, key)
        if value is None:
            return self
        return replace(self, **{key: tuple(factor * x for x in value) if isinstance(value, tuple) else factor * value})
