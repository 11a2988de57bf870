"""From what a lab saved to ``Data``: bytes, then a sheet of cells, then the table within it, then its meaning."""
