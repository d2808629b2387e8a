"""Transistor circuits, simulated by ngspice."""
