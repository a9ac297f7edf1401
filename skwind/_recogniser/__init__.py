"""From recordings and labelled calls to a whole fitted pipeline."""
