"""`python -m d2d_train.suite SUITE [TASK ...]` measures the scores of a suite's controls, and stores them."""

import argparse

from d2d_train.runtime.records import write_text
from d2d_train.suite.definition import SUITES, References

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("tasks", nargs="*", help="only these; the default is all")
    arguments = parser.parse_args()
    suite = SUITES[arguments.suite]
    if strangers := set(arguments.tasks) - suite.networks.keys():
        parser.error(f"{suite.name} has no task {min(strangers)}")
    references = suite.references() if suite.file.exists() else References()
    for task in arguments.tasks or suite.networks:
        references.tasks[task] = suite.measure(task)
        write_text(suite.file, references.model_dump_json() + "\n")
