"""The camera model and its relation to the tank."""
