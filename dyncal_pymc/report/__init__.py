"""One self-contained HTML page about a fit, which needs no network.

``page.py`` gathers what the other modules here work out, and fills in the template ``page.html``. Its style is
``page.css``. The page is complete without ``page.js``, which only lets a reader sort and filter the long tables.
"""
