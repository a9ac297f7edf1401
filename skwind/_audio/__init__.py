"""Audio input: decoding files, resampling, and cutting streams into segments and frames."""
