"""The public functions: one for each job, which checks its output, calls the packages below and writes the result.

counts.py has those that take a table, sweeps.py those that run a study, report.py those that show a result, and
studies.py the models, examples and papers. declaration.py says how a function declares its options, once, for both
Python and the command line. Modules that load JAX are imported inside the functions, after the input is checked.
"""
