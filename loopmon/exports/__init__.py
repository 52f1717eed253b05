"""Trend files as historians and people save them, read into loops.

`loops` goes through the files, and `reader` hands their tags to loops, by the `roles` that their
names tell or else by `guessing`. `export` reads one sheet: it finds the `header` and the `layout`,
and then takes values from `cells` and times from `times`.
"""

from loopmon.exports.assembly import ExportedLoop, UnreadFile
from loopmon.exports.loops import read_exports
from loopmon.exports.options import ReadOptions

__all__ = ["ExportedLoop", "ReadOptions", "UnreadFile", "read_exports"]
