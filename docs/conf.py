"""The manual: `sphinx-build -W docs site`. Neither the build nor its pages use the network."""

import re
from contextlib import suppress

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import pbhinfer

project, release, author = "pbhinfer", pbhinfer.__version__, "The pbhinfer developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "pbhinfer", False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["_static"], ["formulas.css"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
myst_dmath_allow_digits = True
default_role, napoleon_use_ivar = "literal", True
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
autodoc_default_options = {"members": True, "inherited-members": "Exception, BaseException, Likelihood"}

INTERNAL = set(  # members that only the package itself uses
    """shape centres rows row_power ends ln_pivot piece screening share_handed_over search about sampled take
    nodes own exact for_family with_family smoothing solve_all peaks masses prediction is_plain title
    ratio_error_wanted costly beyond_the_paper build wanted cautions coefficients needs_pbhs needs_waves
    crossover curvature_map as_in_the_paper has_height like curve defined original for_solver values_of code
    accepting fixing only refuse_ambiguous complete each scales empty learnable arguments original_values
    draws parameter is_logarithmic for_its_family with_labels violins get_modified_defaults initialize logp
    of broadcast with_defaults get_can_provide_params initialize_with_provider""".split()  # noqa: SIM905
)


def as_mathml(translator, node):
    """Browsers draw it themselves, so no script is needed."""
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def with_file_names(app, page, source):
    """A block that is a file has its name as a caption. The plain form is the one that GitHub shows."""
    source[0] = re.sub(
        r'^```(\w+) title="(.*)"$', r"```{code-block} \1\n:caption: \2\n", source[0], flags=re.M
    )


def as_plain_text(app, what, name, thing, options, lines):
    """Docstrings are written for `help`, so k_* is no link, and an indented formula stays as it is."""
    in_example = False
    for index, line in enumerate(lines):
        in_example = line.strip().startswith(">>>") or (in_example and bool(line.strip()))
        if index and line.startswith("    ") and not lines[index - 1] and " = " in line:
            lines[index] = f"    ``{line.strip()}``"
        elif not in_example:
            parts = line.split("`")
            parts[::2] = [re.sub(r"([*|]|_(?!\w))", r"\\\1", part) for part in parts[::2]]
            lines[index] = "`".join(parts)


def without_private_arguments(app, what, name, thing, options, signature, returns):
    with suppress(TypeError):
        return re.sub(r", _\w+(=(<[^>]*>|[^,)]*))?", "", signature), returns


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("source-read", with_file_names)
    app.connect("autodoc-process-docstring", as_plain_text, priority=400)
    app.connect("autodoc-process-signature", without_private_arguments)
    app.connect("autodoc-skip-member", lambda app, what, name, *_: name in INTERNAL or None)
