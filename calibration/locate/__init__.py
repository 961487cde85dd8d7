"""From still frames to the water's plane, the tank's outline and the camera's pose."""
