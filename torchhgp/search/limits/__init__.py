"""What no single move can check or reach: routes, the number of parts, and merging parts."""
