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

from torchhgp.graph.formats.atomic import PathLike, atomic_write
from torchhgp.results.reports.formatting import free_name

_UNREADABLE = re.compile(r"\.|->|^\s|\s$")
# A name starts an item of a list or follows an arrow. After it comes a neuron's index, or the line's end.
_BEFORE_NAME = r"^ {2,4}- (?:name: )?'?|\.\d+ -> "
_AFTER_NAME = r"\.\d+(?: -> |'?:)|'?$"


class Network(sanafe.Network):
    def save(self, path: PathLike, use_netlist_format: bool = False) -> None:
        """Write it whole or not at all, with `_` for each dot or arrow in a group's name."""
        spellings = _file_spellings(self.groups)
        names = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
        mention = re.compile(f"({_BEFORE_NAME})({names})(?={_AFTER_NAME})")
        with tempfile.TemporaryDirectory() as folder, atomic_write(path) as file:
            draft = Path(folder, "network")
            super().save(draft, use_netlist_format)
            with draft.open(encoding="utf-8") as lines:
                for line in lines:
                    if spellings:
                        line = mention.sub(lambda found: found[1] + spellings[found[2]], line)
                    file.write(line.encode())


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
