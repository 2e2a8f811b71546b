"""What a fit leaves unexplained, the warnings that follow, and the verdict for tuning."""
