"""Cells as a person or an instrument wrote them, turned into numbers, dates and labels.

Nothing here knows about files. The file reader and ``Data.from_arrays`` both use it, so a date is understood in the
same way wherever it comes from. A cell that could mean two things is refused, with its place and the remedy.
"""
