"""Notebooks as pages. Each is run when it is read, since the repository stores them without outputs."""

import re
import tempfile
from fnmatch import fnmatch

import nbclient
import nbformat

# A warning's place is a temporary file.
WARNING = re.compile(r"^\S+\.py:\d+: (\w*Warning: .*)(\n  .*)?", re.MULTILINE)


def executed(text):
    notebook = nbformat.reads(text, as_version=4)
    # Notebooks write files by plain names.
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(
            notebook,
            timeout=600,
            coalesce_streams=True,
            extra_arguments=["--matplotlib=inline"],
        )
        return client.execute(cwd=folder)


def blocks(notebook):
    for cell in notebook.cells:
        yield (
            cell.source
            if cell.cell_type == "markdown"
            else f"````python\n{cell.source}\n````"
        )
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                yield f"![The figure that this code draws](data:image/png;base64,{''.join(data['image/png'].split())})"
            elif markup := data.get("text/markdown") or data.get("text/html"):
                yield markup
            elif text := WARNING.sub(r"\1", data.get("text/plain", "")).rstrip():
                yield f"````text\n{text}\n````"


def as_markdown(app, name, source):
    if (path := app.env.doc2path(name)).suffix == ".ipynb":
        is_run = fnmatch(path.stem, app.config.run_notebooks)
        source[0] = "\n\n".join(
            blocks(
                executed(source[0])
                if is_run
                else nbformat.reads(source[0], as_version=4)
            )
        )


def setup(app):
    app.add_config_value("run_notebooks", "*", "env")
    app.add_source_suffix(".ipynb", "markdown")
    app.connect("source-read", as_markdown)
    return {"parallel_read_safe": True}
