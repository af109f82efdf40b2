"""Checks the direction of the imports in src/, and that they form no circle.

An import counts as one of the file that defines the name, however many modules pass it on. Seen
from outside, a folder is one module. Its mod.rs may use its children and be used by them.
"""

import graphlib
import itertools
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Name = tuple[str, ...]

SOURCE = Path(__file__).parent.parent / "src"
# Each folder may import only from those after it.
LAYERS = ["cli", "files", "texture", "verify", "converter", "gpu", "cpu", "spec"]
# Files convert through the converter, which chooses the device.
FORBIDDEN = {("files", "cpu"), ("files", "gpu")}


def flatten(tree: str) -> Iterator[tuple[str, Name]]:
    """Each name that a `use` brings in, with its path: `a::{b, c as d}` gives b and d."""
    group = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if group:
        members = ",".join(
            group[1] + member.strip() for member in group[2].split(",") if member.strip()
        )
        yield from flatten(tree[: group.start()] + members + tree[group.end() :])
        return
    for item in tree.split(","):
        text, _, alias = item.strip().partition(" as ")
        path = tuple(text.removesuffix("::self").split("::"))
        yield alias or path[-1], path


class Module:
    def __init__(self, file: Path) -> None:
        self.file = file.relative_to(SOURCE)
        self.name = tuple(
            part for part in self.file.with_suffix("").parts if part not in ("mod", "lib")
        )
        code = re.sub(
            r"""//[^\n]*|'\\?.'|"(?:[^"\\]|\\.)*\"""", "", file.read_text(), flags=re.DOTALL
        )
        # In a module inside a file, `super` is the file.
        inner = r"^(pub\S* )?mod \w+ \{.*?^\}"
        code = re.sub(
            inner,
            lambda it: re.sub(r"(?<!::)super::", "self::", it[0]),
            code,
            flags=re.DOTALL | re.MULTILINE,
        )
        use = r"(pub\S* (?:\S+\) )?)?\buse ([^;]+);"
        self.imported = {
            name: path for _, tree in re.findall(use, code) for name, path in flatten(tree)
        }
        private = [
            path
            for public, tree in re.findall(use, code)
            if not public
            for _, path in flatten(tree)
        ]
        written_out = re.findall(
            r"\b[a-z_]\w*(?:::\w+)+", re.sub(use + r"|pub\(in [^)]*\)", "", code)
        )
        self.paths = private + [tuple(path.split("::")) for path in written_out]


MODULES = {module.name: module for module in map(Module, SOURCE.rglob("*.rs"))}


def definer(module: Name, path: Name) -> Name | None:
    """The module that defines what `path` names. There is none if that is a module, or foreign."""
    if not path:
        return None
    first, rest = path[0], path[1:]
    inner = {"crate": (), "self": module, "super": module[:-1]}.get(first, (*module, first))
    if inner in MODULES and (rest or first not in MODULES[module].imported):
        return definer(inner, rest)
    imported = MODULES[module].imported.get(first)
    if imported and imported[0] not in (first, "self"):
        return definer(module, imported + rest)
    return (
        definer((*module, first), imported[1:])
        if imported and (*module, first) in MODULES
        else module
    )


def imports() -> Iterator[tuple[Name, Name, str]]:
    """Each import between two modules, as one between the siblings that hold them, and in words."""
    for name, module in sorted(MODULES.items()):
        for other in sorted({definer(name, path) or name for path in module.paths}):
            depth = len(os.path.commonprefix([name, other]))
            if depth < min(len(name), len(other)):
                words = f"{module.file} imports from {MODULES[other].file}"
                yield name[: depth + 1], other[: depth + 1], words


def faults() -> Iterator[str]:
    graph: dict[Name, dict[Name, str]] = {}
    for user, used, words in imports():
        graph.setdefault(user, {})[used] = words
        if len(user) > 1 or not {*user, *used} <= set(LAYERS):
            continue
        if LAYERS.index(user[0]) > LAYERS.index(used[0]) or user + used in FORBIDDEN:
            yield f"{words}, which {user[0]} must not know"
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            yield "a circle: " + "; ".join(graph[a][b] for a, b in itertools.pairwise(circle))
            del graph[circle[0]][circle[1]]


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or 0)
