"""One self-contained HTML page about a fit, which needs no network and no script.

``page.py`` gathers what the other modules here work out, and fills in the template ``page.html``.
"""
