"""The search for proofs. It only proposes witnesses to the kernel, so it may be wrong."""
