"""The search for the least time a step: spread a valid partition over the cores, by the recorded spikes."""
