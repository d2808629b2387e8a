"""`solve`: exact values, module by module."""
