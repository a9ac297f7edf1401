"""Sphinx's settings for the manual: ``python -m sphinx -W -c docs . build/site``.

The source folder is the project's top level, so that the links between the README, the pages and
the notebooks work in the same way on the site as in the repository.
"""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import skwind

project = "skwind"
release = skwind.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/generated/*", "notebooks/*"]
exclude_patterns = [".*", "**/.*", "build"]

# Headings get the anchors that they have on a code host, so one link serves both.
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]

# The notebooks are stored with their outputs, and the tests run them.
nb_execution_mode = "off"

templates_path = [str(Path(__file__).with_name("templates"))]
default_role = "py:obj"  # `WindDenoiser` in a docstring becomes a link
autodoc_typehints = "none"  # the docstrings give each type, with its unit
numpydoc_show_class_members = False  # the class template lists them

smartquotes = False  # a default such as "auto" is code
html_theme = "furo"
html_title = f"skwind {release}"
html_show_copyright = False
html_copy_source = False
html_additional_pages = {"index": "index.html"}


def add_side_bar(app: Sphinx, page: str, source: list[str]) -> None:
    """Make a group in the side bar from each of the README's tables of pages."""
    if page != root_doc:
        return
    _, contents = source[0].split("\n## Manual\n")
    for table in contents.split("\n\n"):
        pages = re.findall(r"(?m)^\| \[.*?\]\((.*?)\) \|", table)
        if pages:
            caption = table.split("|")[1].strip()
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def skip_foreign_members(
    app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any
) -> bool | None:
    """Leave out what a class inherits from other packages, such as ``get_params``."""
    function = getattr(member, "fget", member)  # a property is known by its getter
    module = getattr(function, "__module__", None) or ""
    if not module.startswith("skwind"):
        return True
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_side_bar)
    app.connect("autodoc-skip-member", skip_foreign_members)
