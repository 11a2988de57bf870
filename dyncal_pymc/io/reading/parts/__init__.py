"""Records that come in parts: blocks of one sheet, columns of responses, several files, or new rows for a fit."""
