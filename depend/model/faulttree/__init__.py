"""The events and gates of fault trees, as parts. A part is down while its event holds."""
