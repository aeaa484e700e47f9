"""Find a bad output path before any work is done for it."""

import os
from pathlib import Path

from torchhgp.cli.interrupts import raising_on_interrupt
from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import as_path, require_writable
from torchhgp.results.extras import require_extra

_PICTURES = ".png", ".svg", ".pdf"


def check_output(path: str | None, *others: str | None) -> None:
    """Refuse an output that cannot be written, or that would replace one of the `others`."""
    if path is None:
        return
    with raising_on_interrupt():  # The check makes a file, which Ctrl-C must not leave behind.
        require_writable(path)
    target = os.path.realpath(as_path(path))
    for other in filter(None, others):
        if os.path.realpath(as_path(other)) == target and not Path(target).is_char_device():
            raise InputError(
                f"Writing {path} would replace {other}, which this command also uses. Choose another path."
            )


def check_network_extension(path: str) -> None:
    from torchhgp.graph.formats.dispatch import WRITERS
    from torchhgp.graph.formats.streams import extension

    if extension(path) not in WRITERS:
        raise InputError(f"Cannot save a network to {path}. End its name in one of {', '.join(WRITERS)}.")


def check_parts_extension(path: str) -> None:
    """Refuse a name that promises a network. A table may hold either a network or its parts."""
    from torchhgp.graph.formats.dispatch import WRITERS
    from torchhgp.graph.formats.streams import extension

    kind = extension(path)
    if kind in {*WRITERS, ".nir"} - {".csv", ".tsv"}:
        raise InputError(
            f"Cannot save parts to {path}: {kind} is for networks. Use .csv, or a name like net.part."
        )


def check_picture(path: str | None, *others: str) -> None:
    """`check_output` for a plot, which also needs a picture's extension and matplotlib."""
    if path is None:
        return
    check_output(path, *others)
    if as_path(path).suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot save a plot to {path}. End its name in one of {', '.join(_PICTURES)}.")
    try:
        require_extra("matplotlib", "plot", "--plot")
    except ImportError as error:
        raise InputError(str(error)) from None
