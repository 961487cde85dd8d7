"""A source through the pipeline into a result, for `run`, `batch`, the window and Python."""
