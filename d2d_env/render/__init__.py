"""Pictures. Only this package and the tasks' own `picture` modules load matplotlib."""
