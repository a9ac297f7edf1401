"""Find events by classifying every frame of the adjusted energies.

classifier         `FrameClassifier`, the pipeline's last step, which uses one of two frame models
network_estimator  `ConvolutionalNetwork`: the built-in model's options, ensemble and prediction
network            one network's forward and backward pass, with `gain_control`, `layers`, `matmul`
training           its loss and learning rates, with `optimiser`
tabular            the other frame model: any scikit-learn classifier, on `features`
"""
