"""Where a request looks for a copy, and which caches its response is offered to. `catalog` lists the ways."""
