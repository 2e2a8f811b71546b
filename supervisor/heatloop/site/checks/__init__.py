"""The checks of `heatloop doctor`. None changes anything."""
