"""Trend files as historians and people save them, read into loops."""

from loopmon.exports.assembly import ExportedLoop, UnreadFile
from loopmon.exports.loops import read_exports
from loopmon.exports.options import ReadOptions

__all__ = ["ExportedLoop", "ReadOptions", "UnreadFile", "read_exports"]
