"""One instrument's record as standardised arrays. Components read these, and ``standardising/`` makes them."""
