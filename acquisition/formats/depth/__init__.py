"""Depth frames in files: a module for each format, and what their names and numbers mean."""
