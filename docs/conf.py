"""Sphinx settings. The API reference is written from the package's exports at each build."""

import inspect

import opdemult as od

project = "opdemult"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
html_theme = "furo"
html_title = "opdemult"
html_show_copyright = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
# Types stay as text, or words such as "shape" in them would link to attributes.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]


def directives(module):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.isclass(item):
            inherited = "   :inherited-members:\n" if issubclass(item, od.Gather | od.ShotLine) else ""
            yield f".. autoclass:: {module.__name__}.{name}\n   :members:\n{inherited}"
        elif inspect.isfunction(item):
            yield f".. autofunction:: {module.__name__}.{name}\n"


def fill_reference(app, name, source):
    if name.startswith("api/"):
        module = od if name == "api/opdemult" else getattr(od, name.removeprefix("api/"))
        source[0] += "\n```{eval-rst}\n" + "\n".join(directives(module)) + "```\n"


def setup(app):
    app.connect("source-read", fill_reference)
