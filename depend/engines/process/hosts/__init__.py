"""Ordinary Python programs on simulated hosts: asyncio, clocks, sockets and files."""
