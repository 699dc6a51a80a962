"""Which method, and which precision, answers a question."""
