"""What a user reads: the report of a solve, its log, and views of a form."""
