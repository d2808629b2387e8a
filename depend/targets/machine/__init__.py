"""Machine code, run on the Unicorn emulator."""
