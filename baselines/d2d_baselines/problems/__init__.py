"""One folder for each value of `Task.problem`: its controls and schedulers, and their fitted constants."""
