"""Which recordings a survey holds, and where, when and by what recorder each was made."""
