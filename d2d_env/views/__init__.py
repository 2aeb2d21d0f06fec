"""PettingZoo and Gymnasium adapters over the simulator."""
