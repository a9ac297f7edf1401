"""Find events by classifying every window of the adjusted energies."""
