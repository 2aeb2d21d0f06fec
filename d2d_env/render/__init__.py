"""Pictures. Only this package loads matplotlib. Importing a task's picture here registers it."""
