"""Recordings with a known truth, which shares no code with Tankscope, and their scores."""
