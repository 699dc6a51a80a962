"""The rules of inference. Each checks a witness, and returns a theorem or raises `Unproved`."""
