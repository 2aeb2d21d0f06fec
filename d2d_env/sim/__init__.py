"""One step: from actions to a legal allocation, measurements, observations and rewards."""
