"""The search for the least time a step: spread a valid partition over the cores, by the recorded spikes."""

from torchhgp.search.timing.driver import fastest, require_costs

__all__ = ["fastest", "require_costs"]
