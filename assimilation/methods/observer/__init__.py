"""The symmetry-preserving observer of Auroux and Bonnabel (2011), and plain nudging."""
