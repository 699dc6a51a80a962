"""The parts of the cross-check, which holds a compiled chain against its declaration."""
