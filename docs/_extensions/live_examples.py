"""Run each page's Python blocks, and show beneath a block what it prints or draws.

A page runs in one namespace, up to its last block that prints or plots. A comment ``.. not-run``
before a block skips it. ``tests/test_manual.py`` runs every block.
"""

import base64
import contextlib
import io
import re
import tempfile

import matplotlib.pyplot as plt
from docutils import nodes
from sphinx.util import logging

SHOWS = re.compile(r"\bprint\(|\.plot\w*\(|disp=True")


def runs(block):
    before = block.previous_sibling()
    skipped = isinstance(before, nodes.comment) and before.astext().strip() == "not-run"
    return block.get("language") == "python" and not skipped


def outputs(block, namespace):
    with (
        contextlib.redirect_stdout(io.StringIO()) as stream,
        contextlib.redirect_stderr(io.StringIO()),  # progress bars
    ):
        exec(block.astext(), namespace)
    if text := stream.getvalue().rstrip():
        yield nodes.literal_block(text, text, language="none", classes=["printed"])
    for number in plt.get_fignums():
        picture = io.BytesIO()
        plt.figure(number).savefig(picture, format="svg")
        uri = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
        yield nodes.image(uri=uri, alt="The plot that the code above draws", classes=["drawn"])
    plt.close("all")


def show_outputs(app, doctree):
    blocks = list(filter(runs, doctree.findall(nodes.literal_block)))
    while blocks and not SHOWS.search(blocks[-1].astext()):
        blocks.pop()
    namespace = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in blocks:
            try:
                block.parent.insert(block.parent.index(block) + 1, list(outputs(block, namespace)))
            except Exception as error:
                logging.getLogger(__name__).warning("The example fails: %r", error, location=block)
                return


def setup(app):
    plt.switch_backend("agg")
    # Before Sphinx collects the page's images.
    app.connect("doctree-read", show_outputs, priority=400)
    return {"parallel_read_safe": True}
