"""The manual's site: `sphinx-build docs build/docs`. It needs no network."""

from hetnet_gym import __version__

project, release = "hetnet-gym", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["**.ipynb_checkpoints"]
html_theme, html_title, html_show_copyright = "furo", project, False

default_role = "literal"  # as backticks are in the docstrings
_INNER = (
    "lay_out, standard, parts, trace, stride_m, on_share, demand_correlation, of, track_on, "
    "amplitude_correlation, expected_weighted_demand, failure_notes, reference, scorer"
)
autodoc_default_options = {"members": True, "exclude-members": _INNER}
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_inherit_docstrings = False
myst_enable_extensions, myst_heading_anchors = ["html_image"], 3
nb_execution_mode = "off"  # the tests run the tutorial
