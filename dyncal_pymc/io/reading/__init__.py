"""From what a lab saved to ``Data``.

``reader.read`` takes these steps:

1. ``sources`` opens each source as a ``Sheet`` of cells, with ``text_files`` or ``workbooks``.
2. ``tables`` finds the header and the rows that are readings, ``blocks`` splits tables that stand one under another,
   and ``columns`` gives each column its role.
3. ``conversion`` parses the cells, and applies what a lab means by them: ``labels``, ``sample_types`` and ``sequence``.
   ``analytes`` and ``ambiguities`` refuse whatever could be meant in two ways.
4. ``parts`` joins the tables of several blocks, columns or files into one record.

``new_rows`` reads further rows as a fit's own were read.
"""
