"""Eviction rules, one to a file. `rule` is their interface, and `catalog` lists them."""
