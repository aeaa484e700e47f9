"""A SANA-FE network whose saved file loads again.

SANA-FE simulates a group of any name. Its files, though, call a neuron `group.index` and a synapse `a -> b`,
and its reader splits those at the first dot and the first arrow. Groups keep their layers' names, by which
callers look them up, and only the file spells them otherwise.
"""

import re
import tempfile
from collections.abc import Collection
from pathlib import Path

import sanafe

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, atomic_write
from torchhgp.results.reports.formatting import free_name

_UNREADABLE = re.compile(r"\.|->|^\s|\s$")
# A name starts an item of a list or follows an arrow. After it comes a neuron's index, or the line's end.
_BEFORE_NAME = r"^ {2,4}- (?:name: )?'?|\.\d+ -> "
_AFTER_NAME = r"\.\d+(?: -> |'?:)|'?$"
# These start the line of a neuron's core, and that of a synapse: in YAML, and in the netlist format.
_CORE_OR_SYNAPSE = re.compile(rb" +core: \d+\.\d+\r?\n| +- .*\.\d+ -> |& .*\n|e ")


class Network(sanafe.Network):
    def save(self, path: PathLike, use_netlist_format: bool = False) -> None:
        """Write it whole or not at all, with `_` for each dot or arrow in a group's name."""
        spellings = _file_spellings(self.groups)
        names = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
        mention = re.compile(f"({_BEFORE_NAME})({names})(?={_AFTER_NAME})")
        with tempfile.TemporaryDirectory() as folder, atomic_write(path) as file:
            draft = Path(folder, "network")
            self._write_draft(draft, use_netlist_format, path)
            with draft.open(encoding="utf-8") as lines:
                for line in lines:
                    if spellings:
                        line = mention.sub(lambda found: found[1] + spellings[found[2]], line)
                    file.write(line.encode())

    def _write_draft(self, draft: Path, use_netlist_format: bool, path: PathLike) -> None:
        """SANA-FE's own `save`, which ignores errors while it writes. So the result is checked."""
        try:
            super().save(draft, use_netlist_format)
        except RuntimeError:
            # It reads back the first half of its YAML, and may fail to parse what was cut.
            if cause := _why_full(draft):
                raise _cut_short(draft, path, cause) from None
            raise
        if cause := _why_full(draft):
            raise _cut_short(draft, path, cause)
        # The disk may have room again by now. Each neuron and each synapse must have its line.
        neurons = (neuron for group in self.groups.values() for neuron in group.neurons)
        expected = sum(1 + len(neuron.edges_out) for neuron in neurons)
        with draft.open("rb") as lines:
            if sum(1 for line in lines if _CORE_OR_SYNAPSE.match(line)) < expected:
                raise _cut_short(draft, path, "it was cut short")


def _why_full(draft: Path) -> str | None:
    """The reason why the file takes no further byte, or None if it does."""
    try:
        with draft.open("ab", buffering=0) as file:
            size = file.tell()
            file.write(b"\n")
            file.truncate(size)
    except OSError as error:
        return error.strerror or str(error)
    return None


def _cut_short(draft: Path, path: PathLike, cause: str) -> InputError:
    return InputError(
        f"Cannot write {path}: SANA-FE could not write its copy in {draft.parent.parent} ({cause}). Make "
        "room there, or name another folder in TMPDIR."
    )


def _file_spellings(names: Collection[str]) -> dict[str, str]:
    """For each way in which the file may spell an unreadable name, a spelling that SANA-FE can read."""
    spellings: dict[str, str] = {}
    taken = set(names)
    for name in filter(_UNREADABLE.search, names):
        readable = free_name(_UNREADABLE.sub("_", name), taken)
        taken.add(readable)
        spellings[name] = readable
        # Within quotes YAML doubles an apostrophe.
        spellings[name.replace("'", "''")] = readable.replace("'", "''")
    return spellings
