"""What makes networks and moves them in time."""
