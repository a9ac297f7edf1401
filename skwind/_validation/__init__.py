"""What may be given as an argument, and the errors that say so."""
