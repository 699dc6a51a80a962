"""Times between transitions, as phase-type distributions on a queue that is cut far enough out."""
