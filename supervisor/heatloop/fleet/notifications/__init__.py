"""Tells people of alarms, wherever they are."""
