"""Learn a model from annotated recordings, and score it on held-out audio."""
