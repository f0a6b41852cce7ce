"""The command line: parse, call the public function, print.

Start at commands.py. options.py derives each command's flags from its function, and main.py reports faults.
"""
