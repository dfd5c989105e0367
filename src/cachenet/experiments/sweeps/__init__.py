"""The parts of a sweep: its file becomes cells, workers measure them, and the measures become a table."""
