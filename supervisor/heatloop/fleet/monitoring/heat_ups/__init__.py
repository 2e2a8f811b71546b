"""Ordinary heat-ups as evidence of how a heater has changed since its thermal model was fitted. Pure."""
