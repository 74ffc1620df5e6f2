__version__ = "0.1.0"

# Scenario files and saved plans carry this number. Raise it only with a tested migration.
FORMAT_VERSION = 2
