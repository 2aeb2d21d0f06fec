"""What a network, an allocation and a measurement are, and the one place that computes SINR."""
