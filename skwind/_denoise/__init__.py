"""Audio to audio: the denoisers, and the streaming kernels beneath them.

==============  ===================================================================================
`base`          what the two estimators share
`wind`          `WindDenoiser`, which runs the next six
`band_stft`     the short-time Fourier transform, in bands, and its inverse
`features`      the noise floor, and the other inputs of the network (with `filters`)
`network`       the mask network, whose weights are in network.npz
`mask`          from the network's outputs and the user's settings to a gain for each cell
`noise_sample`  reads the user's sample of noise alone
`masking`       applies a mask to a stream
`protection`    restores the sound within known calls' boxes
`legacy`        the mask of models that skwind 0.1 saved
`wavelet`       `WaveletShrinkageDenoiser`, which runs `shrinkage`
==============  ===================================================================================
"""
