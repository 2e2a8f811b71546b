"""The supervisor's state folder: noticing and mending damage, retention, backup and restore."""
