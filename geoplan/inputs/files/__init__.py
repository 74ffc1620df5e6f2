"""Local files, whatever they hold: archives, encodings and limits."""
