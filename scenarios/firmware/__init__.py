"""A small C program, and what it compiles to."""
