"""An audit as one HTML page that reads offline."""
