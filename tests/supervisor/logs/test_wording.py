"""A person reads "heater output" and "temperature", where flags and columns say input and output."""

import ast
import re
from pathlib import Path

from heatloop import logs


def test_no_message_speaks_of_the_input_or_the_output():
    texts = []
    for path in Path(logs.__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts += [
            str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings
        ]
    assert [text for text in texts if re.search(r"\b(the|an) (in|out)put\b", text)] == []
