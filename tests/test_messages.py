"""Messages are data: the source never spells out a flag, and each template fits its values."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = [
    *(path.parent for path in sorted(ROOT.glob("prescription/*/__init__.py"))),
    *(ROOT / name for name in ("controller", "hardware_sim", "weedrx/web")),
]
FLAG = re.compile(r"(?<![\w{-])--[a-z]{2}")
NAME = re.compile(r"\{(\w+)(?:!r)?(?::[^{}]*)?\}")
TAKES_TEMPLATE = re.compile(r"Message|InputError|WeedrxError|.*remarks\.(warn|note)")


def nodes(package):
    for path in sorted(package.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if not (isinstance(node, ast.Constant) and id(node) in docstrings):
                yield f"{path.relative_to(ROOT)}:{getattr(node, 'lineno', 0)}", node


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_the_source_keeps_messages_as_data(package):
    faults = []
    for place, node in nodes(package):
        # A whole command to type may be quoted as it is.
        if is_text(node) and FLAG.search(node.value) and "weedrx " not in node.value:
            faults.append(f"{place} spells out a flag; write {{--flag}} in a template")
        if isinstance(node, ast.Call) and TAKES_TEMPLATE.fullmatch(ast.unparse(node.func)):
            template = node.args[0] if node.args else None
            given = {keyword.arg for keyword in node.keywords} - {"setting"}
            if isinstance(template, ast.JoinedStr):
                faults.append(f"{place} has an f-string for a template")
            elif is_text(template) and None not in given:
                wanted = set(NAME.findall(template.value))
                faults += [f"{place} lacks or does not use {name}" for name in wanted ^ given]
    assert not faults, "\n".join(faults)
