"""Measurements of speed and memory. `python -m benchmarks` runs those of the pipeline."""
