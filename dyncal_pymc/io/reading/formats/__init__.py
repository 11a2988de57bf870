"""One module for each kind of source. Each gives a ``Sheet`` of cells, and leaves their meaning to later steps."""
