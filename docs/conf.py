"""How Sphinx builds the manual. Run ``make docs``."""

import re
from importlib.metadata import version as version_of

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "granular-economies"
release = version_of(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
nb_execution_mode = "off"  # The tests run the notebook, and compare what it prints.

default_role = "code"
autodoc_default_options = {"members": True, "exclude-members": "model_config, model_post_init"}
autodoc_typehints = "none"  # The docstrings give the types.
autodoc_member_order = "bysource"
napoleon_google_docstring = False
# Sphinx's own style for attributes garbles "low, high : float".
napoleon_custom_sections = [("Attributes", "params_style")]
suppress_warnings = ["ref.python"]  # Sphinx tries to link an attribute to others of its name.

html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]

BAR = r"<mover[^>]*>((?:(?!<mover).)*?)<mo[^>]*>&#x0(?:00AF|2015);</mo></mover>"


def typeset(translator, node):
    """Write TeX as MathML, which browsers show with no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    tex = node.astext().replace("{aligned}", "{align*}")
    markup = convert(tex, display="block" if is_block else "inline")
    if unknown := re.search(r">(\\[A-Za-z]+)<", markup):
        raise ValueError(f"{node.source}: {unknown[1]} cannot be typeset.")
    # Without a font for mathematics, a browser hides a bar inside its letter.
    markup = re.sub(BAR, r'<mrow class="bar">\1</mrow>', markup)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def add_contents(app, name, source):
    """Make the site's contents from the lists of links in index.md, which a reader can use too."""
    if name == "index":
        for part in source[0].split("\n## ")[1:]:
            pages = re.findall(r"^- \[.*?\]\(([\w/-]+)\.\w+\)", part, re.MULTILINE)
            options = f":hidden:\n:caption: {part.splitlines()[0]}"
            source[0] += "\n```{toctree}\n" + options + "\n\n" + "\n".join(pages) + "\n```\n"


def skip_insides(app, what, name, member, skip, options):
    """Leave out the steps of the built-in models, which their own pages describe."""
    home = getattr(getattr(member, "func", getattr(member, "fget", member)), "__module__", None)
    is_built_in = (home or "").startswith(("rtm.models.", "granular.economies."))
    return True if is_built_in and not isinstance(member, type) else None


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_insides)
