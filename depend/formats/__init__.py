"""Other tools' model files, read into a `System`."""
