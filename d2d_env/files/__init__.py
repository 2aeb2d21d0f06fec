"""Reading and writing networks."""

read_network_file = load_network = save_network = None
