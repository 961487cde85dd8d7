"""Array types, compiled kernels, transforms and linear algebra. Nothing here knows of a tank."""
