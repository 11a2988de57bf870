"""Sphinx's settings. ``make docs`` builds from the repository's root, so each link is the same here as on GitHub."""

from docutils import nodes
from latex2mathml.converter import convert

project = "dyncal-pymc"
author = "The dyncal-pymc developers"
copyright = f"2026, {author}"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
external_toc_path = "docs/contents.yml"
include_patterns = ["docs/**.md", "docs/**.rst", "notebooks/*.ipynb", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The notebooks are saved with their output, and the slow tests run them.
nb_execution_mode = "off"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
# Arguments that share one description then stay on one line.
napoleon_use_param = False
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "sphinx_book_theme"
html_title = project
html_theme_options = {"home_page_in_toc": True, "use_download_button": False, "navbar_persistent": []}
html_static_path = ["static"]
html_css_files = ["math.css"]
templates_path = ["templates"]
html_additional_pages = {"index": "to_first_page.html"}
html_math_renderer = "mathml"


def write_math(translator, node):
    """As MathML, which browsers typeset by themselves. MathJax would need the network."""
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext().replace("{aligned}", "{align*}"), display="block" if is_block else "inline")
    markup = markup.replace("<mi>~</mi>", "<mo>∼</mo>")
    translator.body.append(f'<p class="equation">{markup}</p>' if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
