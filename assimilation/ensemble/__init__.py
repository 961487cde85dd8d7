"""The parts of any ensemble method: members, noise, gains, weights and parameters."""
