"""A hook for MkDocs that runs each tutorial, puts its output and plots on the page, and offers it as a notebook."""

import contextlib
import io
import json
import re
import warnings

import matplotlib
from mkdocs.structure.files import File

matplotlib.use("Agg")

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
    """Return a page with what each block prints and draws after it, and the files that it refers to."""
    import matplotlib.pyplot as plt

    scope, made = {"__name__": "__main__"}, {f"{name}.ipynb": notebook(text)}

    def with_output(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(action="error"):
            exec(compile(block[1], name, "exec"), scope)
        shown = block[0] + f"\n```text\n{printed.getvalue()}```\n" * bool(printed.getvalue())
        for figure in map(plt.figure, plt.get_fignums()):
            figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
            made[path := f"{name}-{len(made)}.png"] = picture.getvalue()
            shown += f"\n![{'; '.join(ax.get_title() for ax in figure.axes)}]({path})\n"
        plt.close("all")
        return shown

    return CODE.sub(with_output, text) + f"\n[This tutorial as a notebook]({name}.ipynb)\n", made


def on_files(files, config):
    """Replace each tutorial by its run."""
    for page in [file for file in files if file.src_uri.startswith("tutorials/")]:
        page.content_string, made = run(page.content_string, page.name)
        for path, content in made.items():
            files.append(File.generated(config, f"tutorials/{path}", content=content))
    return files
