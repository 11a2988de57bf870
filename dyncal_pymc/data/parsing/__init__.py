"""Cells as a person or an instrument wrote them, turned into labels, numbers and times.

Nothing here knows about files. A cell that could mean two things is refused, with its place and the remedy.
"""
