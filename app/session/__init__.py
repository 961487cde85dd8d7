"""A live session without its window: frames in, estimates out, and what to say about them."""
