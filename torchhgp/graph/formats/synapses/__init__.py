"""`.csv` and `.tsv`: one synapse a row, as `pre,post[,rate]`."""
