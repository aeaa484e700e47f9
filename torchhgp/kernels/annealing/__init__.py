"""The kernels of annealing under prices. `kernels/schedule.py` states what one sweep does."""
