"""The placement methods, one file each."""
