"""Tables, topologies, logs and results on disk."""
