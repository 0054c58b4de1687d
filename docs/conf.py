"""Sphinx's settings for the documentation site. CONTRIBUTING.md has the command that builds it."""

import inspect
import sys
from pathlib import Path

import expfa

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "tests"))
from public_names import public_objects, result_types  # noqa: E402

project = html_title = "expfa"
release = expfa.__version__
copyright = "2026, the expfa developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
# A page that the navigation omits is still built, and is reached by links and by search.
suppress_warnings = ["toc.not_included"]

# The pages are Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# Links that leave docs/ have no page in the site. tests/test_docs.py checks them.
nitpick_ignore_regex = [("myst", r"\.\./.*")]
smartquotes = False

default_role = "literal"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_sourcelink = False
copybutton_exclude = ".linenos, .gp, .go"

REFERENCE = """API reference
=============

Whatever is not listed here is private. The estimators also have scikit-learn's `get_params`,
`set_params`, `set_output` and `get_feature_names_out`.
"""


def section(title, introduction, names):
    table = ".. autosummary::\n   :toctree:\n   :signatures: none\n\n"
    rows = "".join(f"   ~{name}\n" for name in names)
    return f"\n{title}\n{'-' * len(title)}\n\n{introduction}\n\n{table}{rows}"


def write_reference(app, config):
    """Lists each public name, from which autosummary makes its page."""
    public, page = dict(public_objects()), REFERENCE
    for path, module in public.items():
        if inspect.ismodule(module):
            members = [name for name in public if name.rpartition(".")[0] == path]
            names = [name for name in members if callable(public[name])]
            page += section(path, inspect.getdoc(module), names)
    results = [f"{kind.__module__}.{kind.__name__}" for kind in result_types()]
    page += section("Results", "Functions return these. They have no public name.", results)
    (DOCS / "reference").mkdir(exist_ok=True)
    (DOCS / "reference" / "index.rst").write_text(page, "utf-8")


def skip_inherited_from_others(app, kind, name, value, skip, options):
    return skip or not str(getattr(value, "__module__", "expfa")).startswith("expfa")


def setup(app):
    app.connect("config-inited", write_reference)
    app.connect("autodoc-skip-member", skip_inherited_from_others)
