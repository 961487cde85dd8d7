"""The depth camera: its lens, its pose, and its sensor's ways."""
