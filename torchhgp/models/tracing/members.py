"""A model's modules and tensors, found without its own methods: some frameworks give those other meanings."""

from collections.abc import Iterator

from torch import Tensor, nn


def modules_of(model: nn.Module) -> dict[str, nn.Module]:
    """By path, in the order of `nn.Module.named_modules`."""
    found: dict[int, tuple[str, nn.Module]] = {}
    waiting = [("", model)]
    while waiting:
        path, module = waiting.pop()
        if id(module) not in found:
            found[id(module)] = path, module
            children = [(joined(path, name), child) for name, child in nn.Module.named_children(module)]
            waiting += reversed(children)
    return dict(found.values())


def parameters_in(modules: dict[str, nn.Module]) -> Iterator[tuple[str, Tensor]]:
    for path, module in modules.items():
        yield from nn.Module.named_parameters(module, path, recurse=False)


def buffers_in(modules: dict[str, nn.Module]) -> Iterator[tuple[str, Tensor]]:
    for path, module in modules.items():
        yield from nn.Module.named_buffers(module, path, recurse=False)


def joined(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name
