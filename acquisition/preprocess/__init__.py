"""From frames to observations: one module for each kind of frame, and their tools."""
