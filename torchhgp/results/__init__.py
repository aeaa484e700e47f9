"""What users hold after a search: a `Partition` or a `Placement`, with its reports and exports."""
