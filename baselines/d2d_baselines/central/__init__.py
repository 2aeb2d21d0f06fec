"""`central`: searches that know all gains. docs/controls.md describes them."""
