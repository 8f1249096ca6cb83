from pymc_concord import __version__

project = "pymc_concord"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
autodoc_typehints = "none"
myst_heading_anchors = 3
exclude_patterns = ["_build"]
