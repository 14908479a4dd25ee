"""What problems are built from: burns, linear transfers and their cone program, path limits and retargeting."""
