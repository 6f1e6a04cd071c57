"""The manual as a site: `sphinx-build -W docs build/site`."""

import atexit
import re
import shutil
from pathlib import Path

import smisis

project, author, release = "smisis", "the smisis developers", smisis.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "smisis", False
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar, napoleon_use_rtype = True, False

DOCS = Path(__file__).parent
ROOT = DOCS.parent
# Sphinx reads one folder, so the pages that live elsewhere are laid out in it for the build.
BORROWED = DOCS / "project"


def borrow_pages():
    wanted = ["README.md", "LICENSE", "data/README.md", "vignettes/*.md", "vignettes/figures/*"]
    for path in (path for pattern in wanted for path in ROOT.glob(pattern)):
        copy = BORROWED / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, copy)
    atexit.register(shutil.rmtree, BORROWED, ignore_errors=True)


def relink(app, name, source):
    """The links are written to work in the repository."""
    if name.startswith("project/"):
        source[0] = re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1../", source[0])
    else:
        source[0] = source[0].replace("](../", "](project/")


def setup(app):
    borrow_pages()
    app.connect("source-read", relink)
