"""From data to a new tuning on a loop: fits, previews, the guard, versions, proposals and autotune."""
