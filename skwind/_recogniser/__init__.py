"""The trainable recogniser. Its files are its stages, in the order in which they run.

recogniser       `CallRecogniser`, which runs the rest
weak_labels      locates the calls in clips that have no times
analysis         chooses the sample rate, window and bands
excerpts         reads a bounded sample of long recordings
targets          makes the training set: a target for each window, and folds
augmentation     changes a sound's pitch, tempo and gain, and mixes it into other audio
synthesis        makes synthetic song and weather
batches          draws crops from all of these
frame_model/     scores each window: `FrameClassifier`, with the network or any classifier
cross_fitting    trains a model for each fold, and scores what it held out
unlabelled       keeps probable calls in unlabelled audio out of the negatives
decoding         turns window scores into events
calibration      chooses the threshold, and maps log odds to scores
embedded_chunks  and
rescoring        let a pretrained network veto events
templates        is the last step of a search by example, in place of all the training
legacy           decodes and rescores as release 0.2 did, for its saved models
"""
