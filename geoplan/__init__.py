"""Plan where drone base stations should hover over a real city."""
