"""What Heatloop is measured against: other methods, and the best that is possible."""
