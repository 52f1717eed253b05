"""The loop list: a CSV file or workbook with one row per loop, as engineers keep it.

`table` finds the rows in the file, `row` makes a Loop of each, and `checking` gathers them and
their problems. The other modules each read some of a row's columns.
"""

from loopmon.plant.loop_list.checking import LoopList, check_loop_list, read_loop_list
from loopmon.plant.loop_list.row import loop_from_cells

__all__ = ["LoopList", "check_loop_list", "loop_from_cells", "read_loop_list"]
