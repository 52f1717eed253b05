"""Results as compressed JSON, whatever fields their dataclasses have.

A field that a later release adds takes its default when an older result is read, and one that it
drops is ignored. Nothing is pickled, so opening a store runs no code.
"""

import base64
import dataclasses
import json
import zlib
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from pydantic import ConfigDict, TypeAdapter

T = TypeVar("T")

_ARRAY = "__array__"


def pack(value: object) -> bytes:
    return zlib.compress(to_text(value).encode(), 1)


def unpack(packed: bytes, kind: type[T]) -> T:
    return from_text(zlib.decompress(packed), kind)


def from_text(text: str | bytes, kind: type[T]) -> T:
    plain = json.loads(text, object_hook=_revive_array)
    value: T = _adapter(cast(Hashable, kind)).validate_python((plain,))[0]
    return value


def to_text(value: object) -> str:
    """JSON with Python's spelling of infinity and NaN."""
    return json.dumps(value, default=_plain, separators=(",", ":"))


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A bare dataclass takes no configuration, but one inside a tuple inherits it.
    return TypeAdapter(tuple[kind], config=ConfigDict(arbitrary_types_allowed=True))


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: getattr(value, name) for name in _field_names(cast(Hashable, type(value)))}
    if isinstance(value, np.ndarray) and value.ndim and not value.dtype.hasobject:
        data = base64.b64encode(value.tobytes()).decode()
        return {_ARRAY: data, "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _revive_array(plain: dict[str, Any]) -> Any:
    if _ARRAY not in plain:
        return plain
    data = bytearray(base64.b64decode(plain[_ARRAY]))
    return np.frombuffer(data, plain["dtype"]).reshape(plain["shape"])
