"""The code that talks to each kind of device."""
