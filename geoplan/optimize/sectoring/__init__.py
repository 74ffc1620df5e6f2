"""Where sectors point, how wide, and on which channel."""
