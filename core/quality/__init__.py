"""Quality checks: how well scenes match along the seams, the report, and the flight check."""
