"""Access logs and traces, recognised by content and read in batches.

A reader yields tables of a log's fields, from which `Fields` makes a row for each line. It has the column `item`, null
where the line cannot be read, and those that the log has of `time` (seconds), `method`, `status`, `size` (as sent),
`whole` (the object's size), `first` and `last` (the bytes of a range), `site`, `client`, `child`, `count` and `blocks`.
"""
