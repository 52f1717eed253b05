"""All that is known about times in exports. `sheet` takes a sheet through these steps:

reader          from a column's cells to seconds, by one of the next two
text_formats    2026-03-02 08:00, 2-Mar-26 8:00 AM and the like
number_formats  elapsed time, Unix time and Excel's serial dates
date_order      whether the day or the month comes first
clock_changes   from the wall clock to UTC, across summer time
repeated_hour   a quiet tag's samples in the hour that a clock change repeats
row_order       rows that come newest first, share a time, or overlap
axis            one tag's rows with their final times
"""
