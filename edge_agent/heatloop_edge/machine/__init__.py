"""Machines: zones that run as one."""
