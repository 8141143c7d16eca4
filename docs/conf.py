"""Sphinx's settings for `make docs`. A link that leads nowhere, or a page in no list, fails the build."""

from docutils import nodes
from latex2mathml.converter import convert

project = "tunedwaves"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
exclude_patterns = ["requirements.txt"]
html_theme = "furo"
html_title = "tunedwaves"
html_show_copyright = False
html_math_renderer = "mathml"


def _inline(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f'<p class="math">{convert(node.astext(), display="block")}</p>')
    raise nodes.SkipNode


def setup(app):
    # Browsers draw MathML themselves, so the site works on a cluster that reaches no script server.
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
