"""Certificates: files from which anyone can check stability and the bounds on measures."""
