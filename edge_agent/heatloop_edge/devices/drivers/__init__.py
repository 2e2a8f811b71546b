"""Each driver holds the settings of a kind of device and the code that talks to it."""
