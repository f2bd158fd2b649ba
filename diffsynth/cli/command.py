"""What the command line knows of a command, without the seconds that importing torch takes."""

import ast
import gc
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, get_type_hints

from diffsynth.errors import unknown_name

LIGHT = ("pydantic", "diffsynth.commands._settings", "diffsynth.limits", "diffsynth.validation")
_FOLDER = Path(__file__).parents[1] / "commands"


@dataclass(frozen=True)
class Command:
    """A function in `diffsynth.commands`, and ``conf/NAME.yaml``."""

    name: str

    @property
    def word(self) -> str:
        """The name as it is typed."""
        return self.name.replace("_", "-")

    @cached_property
    def _tree(self) -> tuple[list[ast.stmt], ast.FunctionDef]:
        statements = ast.parse((_FOLDER / f"{self.name}.py").read_bytes()).body
        functions = (node for node in statements if isinstance(node, ast.FunctionDef))
        return statements, next(node for node in functions if node.name == self.name)

    @property
    def doc(self) -> str:
        """The function's docstring."""
        return ast.get_docstring(self._tree[1]) or ""

    @property
    def example(self) -> str:
        """The first command line in the docstring."""
        return " ".join(re.findall(r"``(diffsynth [^`]+)``", self.doc)[0].split())

    @cached_property
    def declaration(self) -> Callable[..., Any]:
        """The function's signature alone, with no body and only the `LIGHT` imports."""
        statements, function = self._tree
        light = (*LIGHT, *sys.stdlib_module_names)
        imports = [
            node
            for node in statements
            if isinstance(node, ast.ImportFrom) and node.module in (*light, "collections.abc")
        ]
        source = [*map(ast.unparse, imports), f"def declared({ast.unparse(function.args)}): ..."]
        names: dict[str, Any] = {}
        exec("\n".join(source), names)
        return names["declared"]

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Each setting's default."""
        parameters = inspect.signature(self.declaration).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}

    @cached_property
    def kinds(self) -> dict[str, Any]:
        """Each setting's type, without its range."""
        return get_type_hints(self.declaration)

    @property
    def arguments(self) -> list[str]:
        """The plain arguments as usage shows them. Paths are needed, and texts are not."""
        declared = self._tree[1].args
        words = [argument.arg.upper() for argument in (*declared.posonlyargs, *declared.args)]
        if declared.vararg:
            words.append("[TEXT...]" if declared.vararg.arg == "texts" else "PATH...")
        return words

    def module(self) -> ModuleType:
        """Import the command's file. This is what brings in torch.

        The cycle collector would walk torch's million objects again and again, for a third of a
        short run's time. So it waits, and is then told to leave them alone.
        """
        if (name := f"diffsynth.commands.{self.name}") not in sys.modules:
            gc.disable()
            try:
                import_module(name)
            finally:
                gc.freeze()
                gc.enable()
        return sys.modules[name]


def command_words() -> list[str]:
    """Every command, as it is typed."""
    names = (module.name for module in pkgutil.iter_modules([str(_FOLDER)]))
    return [name.replace("_", "-") for name in names if not name.startswith("_")]


@cache
def find_command(word: str) -> Command:
    """The command that a word names."""
    if word not in command_words():
        raise unknown_name("command", word, command_words())
    return Command(word.replace("-", "_"))
