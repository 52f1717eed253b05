"""From an export's time columns to each tag's times, in these steps:

columns         which columns hold the time
parsing         from their cells to seconds
date_order      whether the day or the month comes first
clock_changes   from the wall clock to UTC, across summer time
either_pass     a quiet tag's samples in the hour that a clock change repeats
row_order       rows that come newest first, share a time, or overlap
axis            one tag's rows with their final times
doubt           what had to be assumed on the way

`exports.sheet_times` takes a whole sheet through these steps.
"""
