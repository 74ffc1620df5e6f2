"""Tables as people type them: sheets, columns and numbers."""
