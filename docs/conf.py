"""Sphinx settings. `tox -e docs` builds the site into docs/_build/html."""

import tick_inhib

project = "tick-inhib"
author = copyright = "the tick-inhib developers"
release = tick_inhib.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # pages link to the glossary's terms, which are third-level headings
exclude_patterns = ["_build"]
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_custom_sections = [("Attributes", "params_style")]  # a list, with no cross-references
plot_include_source = True
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
# Wide enough for 100 columns of code, and for the tables of measurements.
html_theme_options = {"page_width": "1250px", "body_max_width": "none", "code_font_size": "0.8em"}
