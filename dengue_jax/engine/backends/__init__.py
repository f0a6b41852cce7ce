"""The ways to compile and solve a batch of runs. Start at base.py, the interface; selector.py chooses among them."""
