"""Writers of single files and sets of files: all or nothing, and the same bytes every time."""
