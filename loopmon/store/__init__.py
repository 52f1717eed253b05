"""The DuckDB store: schema, migrations and every query against it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loopmon.store.database import StoreError
    from loopmon.store.store import Store

__all__ = ["Store", "StoreError"]

_MODULES = {"Store": "store", "StoreError": "database"}


def __getattr__(name: str) -> Any:
    """An audit of files uses this package's records, and need not wait for DuckDB to load."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
