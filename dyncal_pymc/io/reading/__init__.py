"""From what a lab saved to ``Data``.

``reader.read`` takes two steps:

1. ``sources`` opens the source, and a module of ``formats`` turns it into a ``Sheet`` of cells.
2. ``sheet_to_data`` finds the table in that sheet, gives each column its role, and converts it.

The cells themselves, whether numbers, dates or labels, are parsed by ``data.parsing``.
"""
