"""From what a lab saved to ``Data``.

``reader.read`` takes three steps:

1. ``sources`` opens each source, and a module of ``formats`` turns it into a ``Sheet`` of cells.
2. ``sheet_to_data`` finds each table in that sheet, gives each column its role, and converts it. The modules of
   ``meaning`` say what a lab means by its rows: sample types, replicates, dilutions and so on.
3. The modules of ``parts`` join the tables of several blocks, columns or files into one record.

The cells themselves, whether numbers, dates or labels, are parsed by ``data.parsing``.
"""
