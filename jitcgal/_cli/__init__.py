"""The command line: run a jitcdde script as it is, and compare what it integrated."""
