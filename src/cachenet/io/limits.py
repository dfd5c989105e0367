"""How much of an input is too much. Each limit is far above real use; docs/limits.md lists them."""

import re

LINE_BYTES = 1 << 20  # one line of a log, or one row of a table
TABLE_ROWS = 100_000_000  # of a table that is read whole
TABLE_COLUMNS = 1_000
TITLE_LINES = 100  # above a table's header
REQUESTS_PER_LINE = 1_000_000  # by a count, a run of blocks, or the slices of a range
ARCHIVE_FILES = 1_000_000
TOPOLOGY_BYTES = 256 << 20
TOPOLOGY_PARTS = 2_000_000  # nodes and links together
NESTING = 100
EXPANSION = 500  # a compressed file may grow this many times ...
FREE_EXPANSION_BYTES = 256 << 20  # ... or to this size, whichever is more


def is_json_too_deep(text: str) -> bool:
    """Checked before parsing, since parsers recurse."""
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > NESTING:
            return True
    return False
