#!/usr/bin/env python3
"""Write docs/reference.md from the docstrings. It needs an environment that has torchhgp."""

import argparse
import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torchhgp
from torchhgp.program.cores import Core
from torchhgp.results.exports.pynn.network import PynnNetwork
from torchhgp.results.exports.tables import CoreTables
from torchhgp.results.mapped import Mapped
from torchhgp.results.program import Program

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
INTRODUCTION = """# Reference

`scripts/reference.py` writes this page from the docstrings. Any call raises `InputError` for a malformed
argument, and for a file that it cannot read or write. Files are written whole or not at all."""

# The page's sections. Each entry is an exported name, or a class whose instances the package hands out.
SECTIONS: dict[str, list[Any]] = {
    "Searching": ["partition", "HypergraphPartitioner", "tradeoff", "evaluate", "baselines"],
    "Graphs": ["from_module", "from_nir", "load", "Hypergraph"],
    "Limits and chips": ["Constraints", "Chip", "Mesh", "Costs", "Memory", "KernelSharing"],
    "Results": [Mapped, "Partition", "Placement", "plot_tradeoff", CoreTables],
    "Programs": [Program, Core, PynnNetwork],
    "Errors": ["Error", "InputError", "InfeasibleError", "UnsupportedModelError"],
}
# These are made by the package, so their constructors are not shown.
MADE_FOR_USERS = {"Hypergraph", "Mapped", "Partition", "CoreTables", "Program", "Core", "PynnNetwork"}
# Only the package calls the methods of these classes, and the single members below.
PLAIN_RECORDS = {"Constraints", "Chip", "Costs", "Memory"}
INTERNAL_MEMBERS = {
    "Hypergraph.spikes",
    "PynnNetwork.set_timing",
    "PynnNetwork.add_core",
    "PynnNetwork.connect",
}


class Entry(NamedTuple):
    """One documented name. `signature` is None for what users do not call."""

    name: str
    signature: inspect.Signature | None
    docstring: str


class _WorkedOut:
    """Stands in a signature for a default that the callee works out."""

    def __repr__(self) -> str:
        return "..."


def entries(item: Any) -> Iterator[Entry]:
    """The entry of an item of `SECTIONS`, and then those of its members."""
    value = getattr(torchhgp, item) if isinstance(item, str) else item
    name = value.__name__.removeprefix("torchhgp.")
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    is_called = callable(value) and not is_error and name not in MADE_FOR_USERS
    yield Entry(name, bare_signature(value) if is_called else None, inspect.cleandoc(value.__doc__ or ""))
    if inspect.isfunction(value) or name in PLAIN_RECORDS:
        return
    for member_name in getattr(value, "__all__", vars(value)):
        member = getattr(value, member_name, None)
        full_name = f"{name}.{member_name}"
        if member_name.startswith("_") or full_name in INTERNAL_MEMBERS:
            continue
        docstring = inspect.cleandoc(member.__doc__ or "")
        if isinstance(member, property | functools.cached_property):
            yield Entry(full_name, None, docstring)
        elif inspect.isfunction(member) or inspect.ismethod(member):
            yield Entry(full_name, bare_signature(member), docstring)


def bare_signature(function: Any) -> inspect.Signature:
    """The signature without `self` and without types."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        is_marker = type(parameter.default) is object or repr(parameter.default) == "<factory>"
        default = _WorkedOut() if is_marker else parameter.default
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return inspect.Signature(parameters)


def markdown(docstring: str) -> str:
    """The docstring, with its sections of arguments, attributes and errors as lists."""
    text = re.sub(r"^ {4}(\S[^:\n]*): ", _list_item, docstring, flags=re.MULTILINE)
    text = re.sub(r"^ {8}", "  ", text, flags=re.MULTILINE)
    text = re.sub(r"^Args:\n", "", text, flags=re.MULTILINE)
    return re.sub(r"^(Attributes|Raises):$", r"\1:\n", text, flags=re.MULTILINE)


def _list_item(names: re.Match[str]) -> str:
    return "- " + ", ".join(f"`{name}`" for name in names[1].split(", ")) + ": "


def page() -> str:
    paragraphs = [INTRODUCTION]
    for title, items in SECTIONS.items():
        paragraphs.append(f"## {title}")
        for item in items:
            head, *members = entries(item)
            paragraphs.append(f"### `{head.name}`")
            if head.signature is not None:
                paragraphs.append(f"`{head.name}{head.signature}`")
            paragraphs.append(markdown(head.docstring))
            for name, signature, docstring in members:
                paragraphs.append(f"**`{name}{signature or ''}`**: {markdown(docstring)}")
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    PAGE.write_text(page(), "utf-8")
