"""The default solver: the relaxation and its bound, rounding, local search and HiGHS."""
