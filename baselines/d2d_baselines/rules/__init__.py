"""`local-rule`: untrained rules that read only observations. docs/controls.md describes them."""
