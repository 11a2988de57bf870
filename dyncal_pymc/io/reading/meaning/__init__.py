"""What a lab means by the rows of a table: one convention of a sequence to a module."""
