"""Each command's options and help. Its work is imported when it runs, so --help needs no SymPy."""
