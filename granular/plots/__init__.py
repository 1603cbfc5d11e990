"""The built-in economies' fits and figures."""
