"""What caches keep, one file per policy. `catalog` lists them."""
