"""Find events by classifying every frame of the adjusted energies."""
