"""The synthetic training set of the denoiser's mask network, for denoising_train.py."""
