"""Simulated tanks, and the simulated Kinect that watches them."""
