"""Numba loops with no Triton form. Reading, storing, growth and scoring run on the host for any device."""
