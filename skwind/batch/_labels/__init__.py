"""What people say of the recordings: annotations and verdicts, and scores against them."""
