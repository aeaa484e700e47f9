"""Synapse lists in `.csv` and `.tsv`: one synapse a row, as `pre,post[,rate]`. Start at `reader`."""
