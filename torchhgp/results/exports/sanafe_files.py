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
from torchhgp.results.reports.words import free_name

_UNREADABLE = re.compile(r"\.|->|^\s|\s$")


class Network(sanafe.Network):
    def save(self, path: PathLike, use_netlist_format: bool = False) -> None:
        """Write it whole or not at all, with `_` for each dot or arrow in a group's name."""
        # Within quotes YAML doubles an apostrophe.
        spellings = {
            old.replace("'", quote): new.replace("'", quote)
            for old, new in _readable_names(self.groups).items()
            for quote in ("'", "''")
        }
        names = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
        mention = re.compile(rf"(^ {{2,4}}- (?:name: )?'?|\.\d+ -> )({names})(?=\.\d+(?: -> |'?:)|'?$)")
        with tempfile.TemporaryDirectory() as folder, atomic_write(path) as file:
            super().save(draft := Path(folder, "network"), use_netlist_format)
            with draft.open(encoding="utf-8") as lines:
                for line in lines:
                    if spellings:
                        line = mention.sub(lambda found: found[1] + spellings[found[2]], line)
                    file.write(line.encode())


def _readable_names(names: Collection[str]) -> dict[str, str]:
    changed: dict[str, str] = {}
    for name in filter(_UNREADABLE.search, names):
        changed[name] = free_name(_UNREADABLE.sub("_", name), {*names, *changed.values()})
    return changed
