"""The trainable recogniser. Its files are its stages, roughly in the order of training.

recogniser         `CallRecogniser`, which runs the rest
weak_labels        locates the calls in clips that have no times
filterbank_choice  chooses the sample rate, window and bands
excerpts           reads a bounded sample of long recordings
training_set       makes a target for each window, and the folds
augmentation       changes a sound's pitch, tempo and gain, and mixes it into other audio
synthesis          makes synthetic song and weather
batches            draws crops from all of these
frame_model/       scores each frame: `FrameClassifier`, with the network or any classifier
cross_fitting      trains a model for each fold, and scores what it held out
unlabelled         keeps probable calls in unlabelled audio out of the negatives
decoding           turns the frames' scores into events
calibration        chooses the threshold, and maps log odds to scores
embedded_chunks    embeds the training audio with a pretrained network
rescoring          fits a linear head on those embeddings, which can veto events

Two files are not stages of training. `templates` matches a few examples without training, and
`legacy` scores, decodes and rescores for the models that release 0.2 saved.

The *analysis* is the spectrogram's settings: its sample rate, window and bands. A *ratio* is a
band's energy divided by its noise floor. Pieces of audio have these names:

window   one time step of the band energies: the STFT's hop, which is half of the FFT's length
frame    one time step of a frame model's output, which covers `stride` windows
span     a start and an end
excerpt  a section of a recording that was read for training, made of fixed-size *tiles*
part     the unit that is given to a fold: an excerpt, or a section of a long one
crop     one training example of the frame model
chunk    one input of a pretrained network, such as BirdNET's 3 s
"""
