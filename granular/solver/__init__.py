"""From a call to a result."""
