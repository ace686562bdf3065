"""The pages under api/, filled from the package's exports at each build."""

import inspect
import re
import subprocess
import sys
import textwrap

import opdemult as od

EXAMPLE = re.compile(r"^>>> .*(\n\.\.\. .*)*", re.MULTILINE)
WIDTH = 80  # What an indented example holds after its prompt.


def directives(module):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.isclass(item):
            inherited = (
                "   :inherited-members:\n"
                if issubclass(item, od.Gather | od.ShotLine)
                else ""
            )
            yield f".. autoclass:: {module.__name__}.{name}\n   :members:\n{inherited}"
        elif not inspect.ismodule(item):
            yield f".. auto{'function' if inspect.isroutine(item) else 'data'}:: {module.__name__}.{name}\n"


def fill(app, name, source):
    if name.startswith("api/"):
        module = (
            od if name == "api/opdemult" else getattr(od, name.removeprefix("api/"))
        )
        source[0] += "\n```{eval-rst}\n" + "\n".join(directives(module)) + "```\n"


def keep_colons(app, what, name, item, options, lines):
    """Napoleon takes all before an attribute's first colon for its type, so give it an empty one."""
    if what in ("attribute", "data", "property") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def wrap_examples(app, what, name, item, options, lines):
    """Format the examples, which are as wide as the source, to the page's width."""

    def wrapped(found):
        code = re.sub(r"(?m)^.{4}", "", found[0])
        if max(map(len, code.splitlines())) <= WIDTH:
            return found[0]
        ruff = [sys.executable, "-m", "ruff", "format", f"--line-length={WIDTH}", "-"]
        code = subprocess.check_output(ruff, input=code, text=True)
        return ">>>" + textwrap.indent(code.rstrip(), "... ")[3:]

    lines[:] = EXAMPLE.sub(wrapped, "\n".join(lines)).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", wrap_examples, priority=300)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("source-read", fill)
    return {"parallel_read_safe": True}
