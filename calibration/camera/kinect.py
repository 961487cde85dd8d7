"""The figures of the Kinect v1, which is the camera wherever no other is described.

Code that serves any camera reads them from `Camera`. The Kinect's bands are in `bands`.
"""

WIDTH, HEIGHT = 640, 480  # pixels
FOCAL_LENGTH = 580.0  # pixels
WINDOW = 9  # pixels a side, of the patch that it matches to get one depth
BASELINE = 0.075  # metres from the camera to the projector
MIN_RANGE = 0.5  # metres
RANGE_ERROR = 0.01
READOUT = 0.0305  # seconds; not measured here, but the frame's period bounds it at 0.033

COUNT_SCALE, COUNT_OFFSET = 345.489, 1089.4
INVALID_COUNT = 2047

TICKS_PER_SECOND = 60_000_000
TICK_WRAP = 2**32

COLOR_FOCAL_LENGTH = 525.0  # pixels, at the depth image's width
COLOR_OFFSET = 0.025  # metres from the depth camera, towards the projector
# The radial terms k1, k2 and k3 that calibrations of its colour lens typically find.
COLOR_DISTORTION = (0.25, -0.87, 1.04)
