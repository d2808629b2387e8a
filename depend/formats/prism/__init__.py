"""Continuous-time Markov chains and their properties, in the language of PRISM."""
