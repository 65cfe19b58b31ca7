"""Sphinx's settings. The site needs no network, to build or to read."""

import logging

import llbayes

logging.disable(logging.INFO)  # PyMC's imports are talkative under Sphinx

project, release = "llbayes", llbayes.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
smartquotes = False  # it would turn the two hyphens of a flag into a dash

autodoc_default_options = {"members": True, "inherited-members": "Mapping, BaseException, object"}
autodoc_default_options["exclude-members"] = "rv_type"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = napoleon_use_rtype = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]  # so that one entry can name several
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "llbayes"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_static_path, html_css_files = ["style"], ["site.css"]
