"""The record that each run of a program leaves."""
