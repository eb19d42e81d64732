"""A hook for MkDocs that runs pages to show their output and plots, and offers each tutorial as a notebook."""

import contextlib
import io
import json
import re
import warnings
from posixpath import dirname, join

import matplotlib
from mkdocs.structure.files import File

matplotlib.use("Agg")

#: The sections of the manual whose pages are run.
SHOWN = ("Tutorials", "Models", "Decisions")
CODE = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
# A notebook is read away from the site, where links to its pages would lead nowhere.
LINK = re.compile(r"\[([^][]+)\]\(\.\./[^)]*\)")


def notebook(text):
    """Return a page as a Jupyter notebook."""
    code = {"cell_type": "code", "execution_count": None, "outputs": []}
    cells = [
        (code if place % 2 else {"cell_type": "markdown"}) | {"metadata": {}, "source": LINK.sub(r"\1", part).strip()}
        for place, part in enumerate(CODE.split(text))
        if part.strip()
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return json.dumps({"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 4})


def run(text, name):
    """Return a page with what each block prints and draws after it, and the pictures that it refers to."""
    import matplotlib.pyplot as plt

    scope, made = {"__name__": "__main__"}, {}

    def with_output(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(action="error"):
            exec(compile(block[1], name, "exec"), scope)
        shown = block[0]
        if printed.getvalue() and not text[block.end() :].lstrip().startswith("```text"):
            shown += f"\n```text\n{printed.getvalue()}```\n"
        for figure in map(plt.figure, plt.get_fignums()):
            figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
            made[path := f"{name}-{len(made) + 1}.png"] = picture.getvalue()
            shown += f"\n![{'; '.join(ax.get_title() for ax in figure.axes)}]({path})\n"
        plt.close("all")
        return shown

    return CODE.sub(with_output, text), made


def on_files(files, config):
    """Replace each page that is shown by its run."""
    for path in (path for section in config.nav for title in SHOWN for path in section.get(title, [])):
        page = files.get_file_from_path(path)
        shown, made = run(page.content_string, page.name)
        if dirname(path) == "tutorials":
            made[f"{page.name}.ipynb"] = notebook(page.content_string)
            shown += f"\n[This tutorial as a notebook]({page.name}.ipynb)\n"
        page.content_string = shown
        for name, content in made.items():
            files.append(File.generated(config, join(dirname(path), name), content=content))
    return files
