"""What knows nothing of radio: arrays, errors, compilation and threads."""
