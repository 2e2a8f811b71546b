"""Watching every loop: its performance, and whether its plant has drifted from its model."""
