"""Options, reports and exit status, for both commands."""
