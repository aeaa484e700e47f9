"""The benchmark's modes. Each has `NETWORKS` and `METHODS` as defaults, `measure`, and `report`.

A report is a list of Markdown paragraphs. It covers all that was ever measured into the output folder.
"""

from . import compare, optimum, phases, scaling, startup, threads

MODES = {
    "compare": compare,
    "phases": phases,
    "scaling": scaling,
    "threads": threads,
    "startup": startup,
    "optimum": optimum,
}
