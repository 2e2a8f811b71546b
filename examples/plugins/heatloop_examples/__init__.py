"""Example plug-ins for Heatloop: two simulated devices and a control law."""
