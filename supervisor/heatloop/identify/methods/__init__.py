"""Textbook methods beside `identify`, models from physical data, and discretisation."""
