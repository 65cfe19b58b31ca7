"""Run a notebook and store its outputs, without the timings and paths of the machine that ran it."""

import re
import sys

import nbclient
import nbformat

notebook = nbformat.read(sys.argv[1], 4)
nbclient.NotebookClient(notebook, timeout=600, record_timing=False).execute()
for cell in notebook.cells:
    for output in cell.get("outputs", []):
        if output.output_type == "stream":
            output.text = re.sub(r"^\S+\.py:\d+: (\w+Warning: .*)\n  .*", r"\1", output.text, flags=re.MULTILINE)
notebook.metadata.pop("widgets", None)
nbformat.write(notebook, sys.argv[1])
