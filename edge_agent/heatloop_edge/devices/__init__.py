"""Sensors and actuators behind one small interface."""
