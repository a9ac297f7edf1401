"""Random weather and calls, on which denoising_train.py trains the mask network.

No recording is used. The ranges are wider than nature's, so that real sounds fall within them.
Levels are in dB, frequencies in Hz and times in seconds.
"""

import math

import numpy as np
from scipy import fft, ndimage, signal

_FRAME = 0.128  # seconds, in which the spectrum of continuous noise is shaped
_SHORTEST_CYCLES = 20  # in a note: a low call cannot be as brief as a high one


class Synthesiser:
    """Makes sounds of one length and sample rate from one stream of random numbers."""

    def __init__(self, rng, rate, seconds):
        self.rng = rng
        self.rate = rate
        self.length = round(seconds * rate)

    # Random values

    def chance(self, probability):
        return self.rng.random() < probability

    def log_uniform(self, low, high):
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def amplitude(self, low_db, high_db):
        return 10 ** (self.rng.uniform(low_db, high_db) / 20)

    def white(self, length):
        return self.rng.standard_normal(length, np.float32)

    def drift(self, count, scale):
        """``count`` standard normal values, which change over about ``scale`` of them."""
        knots = self.rng.standard_normal(int(count / scale) + 4)
        smooth = np.interp(np.arange(4 * len(knots)) / 4, np.arange(len(knots)), knots)
        smooth = ndimage.gaussian_filter1d(smooth, 1.5)
        places = 4 * (np.arange(count) / scale + self.rng.random())
        return 1.4 * np.interp(places, np.arange(len(smooth)), smooth).astype(np.float32)

    def ripple(self, hertz, depth_db, octaves):
        """A random amplitude response, whose peaks are about ``octaves`` wide."""
        position = 50 * np.log2(np.maximum(hertz, 8) / 8)
        curve = self.drift(700, 50 * octaves)
        return 10 ** (depth_db / 20 * np.interp(position, np.arange(700), curve)).astype(np.float32)

    # Weather

    def weather(self):
        """Continuous noise and raindrops, apart, as one recorder would pick them up."""
        kinds = {self.buffeting: 0.45, self.leaves: 0.35, self.howl: 0.3, self.thunder: 0.2}
        chosen = [kind for kind, probability in kinds.items() if self.chance(probability)]
        noise = self.shaped_noise(chosen)
        if self.chance(0.3):
            noise = self.puffs() + noise * self.amplitude(-50, 0)
        drops = np.zeros(self.length, np.float32)
        if self.chance(0.3):
            drops += self.raindrops() * self.amplitude(-15, 12 if self.chance(0.85) else 60)
            if self.chance(0.4):  # They fall on a second kind of surface too.
                drops += self.raindrops() * self.amplitude(-15, 12)

        response = self.recorder_response()
        noise, drops = (fft.irfft(fft.rfft(x) * response, self.length) for x in (noise, drops))
        if self.chance(0.08):  # A triggered recorder leaves digital silence.
            start, stop = np.sort(self.rng.integers(self.length, size=2))
            noise[start:stop] = drops[start:stop] = 0
        return noise, drops

    def drops_alone(self):
        """As `weather`, with next to no continuous noise, so that quiet is no sign of a call."""
        drops = self.raindrops(most_per_second=15, least_spread=0, has_echo=False)
        noise = self.white(self.length) * self.amplitude(-260, -50)
        return noise, drops

    def shaped_noise(self, kinds):
        """Gaussian noise of unit power, whose spectrogram is the sum of these kinds' and a hiss."""
        size = round(_FRAME * self.rate) // 4 * 4
        hop = size // 4
        frames = self.length // hop + 5
        hertz = fft.rfftfreq(size, 1 / self.rate).astype(np.float32) + 1
        times = np.arange(frames) * hop / self.rate

        def unit(power):
            return (power / power.mean()).astype(np.float32)

        power = unit(self.hiss(hertz, times)) * self.amplitude(-70, 0) ** 2
        for kind in kinds:
            power += unit(kind(hertz, times)) * self.amplitude(-18, 0) ** 2
        random_spectra = self.white(2 * power.size).view(np.complex64).reshape(power.shape)
        pieces = fft.irfft(np.sqrt(power) * random_spectra, size)
        pieces *= signal.get_window("hann", size).astype(np.float32)
        quarters = pieces.reshape(frames, 4, hop)
        noise = sum(quarters[3 - index : frames - index, index] for index in range(4))
        noise = noise.ravel()[: self.length]

        return noise / noise.std()

    def puffs(self):
        """Turbulence at the microphone, of unit power. It changes faster than `_FRAME` allows.

        A strong eddy raises the high frequencies more than the low ones.
        """
        hertz = fft.rfftfreq(self.length, 1 / self.rate).astype(np.float32) + 1
        eddies = self.drift(self.length, self.log_uniform(0.02, 0.15) * self.rate)
        eddies += self.drift(self.length, self.log_uniform(0.2, 2) * self.rate)
        corner = self.log_uniform(30, 350)
        slope = self.rng.uniform(2.5, 7)
        depth = self.rng.uniform(0.1, 0.45)
        puffs = np.zeros(self.length, np.float32)
        for octave in range(3):
            shape = 1 / np.sqrt(1 + (hertz / (corner * 2**octave)) ** slope)
            part = fft.irfft(self.white(2 * len(hertz)).view(np.complex64) * shape, self.length)
            part *= np.exp((1 + 0.7 * octave) * depth * eddies)
            puffs += part / part.std() * self.amplitude(-14, -5) ** octave
        return puffs / puffs.std()

    def speed(self, times, fastest):
        """The logarithm of the wind's speed, as a column, with a deviation of about 1."""
        step = times[1]
        slow = self.drift(len(times), self.log_uniform(1, 5) / step)
        fast = self.drift(len(times), self.log_uniform(fastest, 1) / step)
        angle = self.rng.uniform(0.1, 1.2)
        return (np.cos(angle) * slow + np.sin(angle) * fast).astype(np.float32)[:, None]

    def hiss(self, hertz, times):
        slope = self.rng.uniform(-2, 0.3)
        shape = (hertz + self.log_uniform(20, 2000)) ** slope
        shape *= self.ripple(hertz, self.rng.uniform(0, 4), 1.5) ** 2
        return shape * np.exp(self.rng.uniform(0, 0.3) * self.speed(times, 0.5))

    def buffeting(self, hertz, times):
        speed = self.speed(times, 0.08)
        corner = self.log_uniform(5, 400) * np.exp(self.rng.uniform(0, 0.45) * speed)
        slope = self.rng.uniform(1.5, 6)
        power = np.exp(self.rng.uniform(0.2, 1.5) * speed) / (1 + (hertz / corner) ** slope)
        if self.chance(0.4):  # the resonance of a windscreen or a case
            peak = _resonance(hertz, self.log_uniform(25, 300), self.log_uniform(1.5, 8))
            power *= 1 + self.log_uniform(2, 50) * peak
        return power

    def leaves(self, hertz, times):
        speed = self.speed(times, 0.15)
        centre = self.log_uniform(300, 6000) * np.exp(self.rng.uniform(0, 0.2) * speed)
        peak = _resonance(hertz, centre, self.rng.uniform(0.3, 1.3))
        return peak * np.exp(self.rng.uniform(0.1, 1) * speed)

    def howl(self, hertz, times):
        """Aeolian tones and cavity resonances, whose pitch and level follow the wind's speed."""
        speed = self.speed(times, 0.9)
        lowest = self.log_uniform(170, 1100)
        glide = np.exp(self.rng.uniform(0, 0.2) * speed)
        sharpness = self.log_uniform(3, 50)
        power = 0
        for index in range(self.rng.integers(1, 5)):
            pitch = lowest * self.log_uniform(1.15, 3) if index else lowest
            height = self.amplitude(-18, 0) ** 2 if index else 1
            swell = np.exp(self.rng.uniform(0, 0.7) * self.speed(times, 0.7))
            peak = _resonance(hertz, pitch * glide, sharpness * self.log_uniform(0.7, 1.4))
            power = power + height * swell * (peak**2 if self.chance(0.3) else peak)
        return power * np.exp(self.rng.uniform(0.3, 1.4) * speed)

    def thunder(self, hertz, times):
        power = 0
        for _ in range(self.rng.integers(1, 3)):
            since = (times - self.rng.uniform(-1, 0.9 * times[-1]))[:, None]
            attack = np.clip(since / self.log_uniform(0.02, 1), 0, 1) ** 2
            decay = np.exp(-np.maximum(since, 0) / self.log_uniform(0.4, 4))
            rolls = self.drift(len(times), self.log_uniform(0.06, 0.5) / times[1])[:, None]
            envelope = attack * decay * np.exp(self.rng.uniform(0.4, 1.4) * rolls) + 1e-6
            envelope = (envelope / envelope.max()).astype(np.float32)
            corner = self.log_uniform(80, 1500) * envelope**0.12
            power = power + envelope / (1 + (hertz / corner) ** self.rng.uniform(2.5, 6))
        high_pass = 1 / (1 + (self.log_uniform(15, 250) / hertz) ** self.rng.uniform(1.5, 4))
        return power * (high_pass * self.ripple(hertz, 3, 0.3) ** 2)

    def raindrops(self, most_per_second=300, least_spread=0.5, has_echo=True):
        """Impacts of unit power, each a decaying burst that a leaf, a case or a puddle colours."""
        size = fft.next_fast_len(self.rate // 10, real=True)
        times = np.arange(size) / self.rate
        hertz = fft.rfftfreq(size, 1 / self.rate) + 1
        usual_pitch = self.log_uniform(400, 5000)
        usual_decay = self.log_uniform(0.0004, 0.008)
        usual_sharpness = self.log_uniform(0.4, 2.5)
        impacts = []
        for _ in range(30):
            envelope = np.exp(-times / (usual_decay * self.log_uniform(0.5, 2)))
            envelope += has_echo * self.amplitude(-50, -22) * np.exp(-times / 0.02)
            pitch = usual_pitch * np.exp(self.rng.normal(0, 0.5))
            sharpness = usual_sharpness * self.log_uniform(0.5, 2)
            if self.chance(0.1):  # a bubble
                sharpness = self.log_uniform(4, 20)
            colour = 1 / (1 + 1j * sharpness * (hertz / pitch - pitch / hertz))
            impact = fft.irfft(fft.rfft(self.white(size) * envelope) * colour, size)
            impacts.append((impact / np.linalg.norm(impact)).astype(np.float32))

        drops = np.zeros(self.length + size, np.float32)
        count = round(self.log_uniform(1, most_per_second) * self.length / self.rate)
        sizes = self.rng.lognormal(0, self.rng.uniform(least_spread, 1.3), count).astype(np.float32)
        for index, start in enumerate(self.rng.integers(self.length, size=count)):
            drops[start : start + size] += sizes[index] * impacts[index % len(impacts)]
        return drops[: self.length] / drops.std()

    def recorder_response(self):
        hertz = fft.rfftfreq(self.length, 1 / self.rate) + 0.1
        response = self.ripple(hertz, self.rng.uniform(0, 4), 1)
        response *= self.ripple(hertz, self.rng.uniform(0, 2), 0.2)
        if self.chance(0.5):
            order = self.rng.choice([1, 2, 4, 8])
            response /= np.sqrt(1 + (self.log_uniform(15, 300) / hertz) ** (2 * order))
        if self.chance(0.5):  # an anti-aliasing filter, a codec, or an earlier, lower sample rate
            cutoff = self.rate / 2 * (0.95 if self.chance(0.6) else self.rng.uniform(0.3, 0.9))
            response *= 1e-4 + 1 / (1 + np.minimum(hertz / cutoff, 2) ** 50)
        return response.astype(np.float32)

    # Calls

    def animal(self):
        """One animal's bouts of notes, with their reverberation."""
        pitch = self.pitch()
        if self.chance(0.08):
            return self.unbroken_trill(pitch)

        # Larger animals have lower and longer notes.
        shortest = max(0.012, _SHORTEST_CYCLES / pitch)
        usual = self.log_uniform(max(shortest, min(0.15, 60 / pitch)), 1.3)
        if self.chance(0.05):
            usual = self.rng.uniform(1.3, 3)
        make_note = self.kind_of_note(pitch)
        notes = [make_note(pitch, usual)]
        variety = self.rng.choice([0.15, 0.5], p=[0.7, 0.3])
        for _ in range(self.rng.choice([0, 1, 3, 6])):
            own_pitch = np.clip(pitch * np.exp(self.rng.normal(0, variety)), 75, 0.45 * self.rate)
            if self.chance(variety):
                make_note = self.kind_of_note(own_pitch)
            notes.append(make_note(own_pitch, max(shortest, usual * self.log_uniform(0.4, 1.5))))

        gap = self.log_uniform(0.015, 0.5)
        pause = self.log_uniform(0.3, 6)
        notes_in_bout = self.log_uniform(1, max(1.5, 3 / (usual + gap)))
        return self.reverberate(self.bouts(notes, gap, pause, notes_in_bout))

    def chatter(self):
        """A quick song of varied notes that span several octaves, as a finch's or a warbler's."""
        notes = []
        for _ in range(self.rng.integers(3, 10)):
            seconds = self.log_uniform(0.025, 0.2)
            length = round(seconds * self.rate)
            if self.chance(0.4):
                noise = self.band_noise(
                    length, self.log_uniform(1500, 5000), self.rng.uniform(1, 3)
                )
                note = noise * self.envelope(length)
            else:
                note = self.tone(self.log_uniform(450, 4000), seconds, harmonics=16)
            notes.append(note * self.amplitude(-15, 0))
        gap, pause = self.log_uniform(0.015, 0.12), self.log_uniform(0.3, 3)
        return self.reverberate(self.bouts(notes, gap, pause, self.log_uniform(5, 60)))

    def hoots(self):
        """Long notes at the pitch of howling wind, as an owl's or a kiwi's.

        Each has its own reverberation and background, as if it were cut from a recording.
        """
        pitch = self.log_uniform(300, 1800)
        usual = self.log_uniform(0.3, 1.5)
        notes = []
        for _ in range(self.rng.integers(1, 4)):
            note = self.tone(pitch * self.log_uniform(0.9, 1.1), usual * self.log_uniform(0.8, 1.2))
            note = self.reverberate(note)[: len(note)]
            background = self.band_noise(len(note), 1.4 * pitch, self.rng.uniform(1, 2))
            note += self.amplitude(-35, -10) * note.std() * background
            notes.append(note * signal.windows.tukey(len(note), 0.1))
        gap, pause = self.log_uniform(0.2, 1.5), self.log_uniform(1, 4)
        return self.bouts(notes, gap, pause, notes_in_bout=self.log_uniform(2, 20))

    def bouts(self, notes, gap, pause, notes_in_bout):
        """The notes in random order, ``gap`` apart, with a ``pause`` after each bout."""
        sound = np.zeros(self.length + 5 * self.rate, np.float32)
        at = round(self.rng.uniform(0, pause) * self.rate)
        while at < self.length:
            note = notes[self.rng.integers(len(notes))]
            sound[at : at + len(note)] += note * self.amplitude(-8, 0)
            silence = pause if self.chance(1 / notes_in_bout) else gap
            at += len(note) + round(silence * self.rng.uniform(0.7, 1.3) * self.rate)
        return sound[: self.length]

    def pitch(self):
        ranges = [(75, 350), (350, 1500), (1500, 9000), (9000, 22000)]
        while True:
            pitch = self.log_uniform(*ranges[self.rng.choice(4, p=[0.12, 0.18, 0.62, 0.08])])
            if pitch < 0.45 * self.rate:
                return pitch

    def kind_of_note(self, pitch):
        if pitch > 2500 and self.chance(0.2):
            return self.tick
        if pitch > 900 and self.chance(0.28):
            return self.rasp
        return self.tone

    def envelope(self, length):
        """A note's attack, decay and swells, and perhaps its pulses."""
        progress = (np.arange(length) + 0.5) / length
        attack = np.minimum(progress / self.log_uniform(0.03, 0.5), 1)
        release = np.minimum((1 - progress) / self.log_uniform(0.05, 0.8), 1)
        envelope = np.sin(np.pi / 2 * attack * release) ** 2
        envelope *= np.exp(self.rng.uniform(0, 0.5) * self.drift(length, length / 3))
        if self.chance(0.3):
            envelope *= self.pulses(length, self.log_uniform(10, 120))
        return envelope

    def pulses(self, length, per_second):
        wave = np.sin(2 * np.pi * per_second / self.rate * np.arange(length))
        return (1 + self.rng.uniform(0.4, 1) * wave) ** self.rng.integers(1, 4)

    def tone(self, pitch, seconds, harmonics=None):
        """A whistle, sweep, hoot or boom, with or without harmonics."""
        length = round(seconds * self.rate)
        depth = self.log_uniform(0.01, 0.3)
        contour = depth * self.drift(length, length / self.log_uniform(0.7, 4))
        if self.chance(0.25):
            vibrato = self.log_uniform(8, 100) / self.rate * np.arange(length)
            contour += self.log_uniform(0.005, 0.1) * np.sin(2 * np.pi * vibrato)
        if self.chance(0.4):  # A rough voice.
            contour += self.log_uniform(0.003, 0.05) * self.drift(length, 4 * self.rate / pitch)
        frequency = pitch * np.exp(contour)
        phase = 2 * np.pi * np.cumsum(frequency) / self.rate

        harmonics = harmonics or self.rng.choice([1, 2, 4, 12], p=[0.4, 0.2, 0.2, 0.2])
        rolloff = self.rng.uniform(0, 2) if harmonics > 4 else self.rng.uniform(0.5, 5)
        note = np.zeros(length)
        for number in range(1, harmonics + 1):
            if number > 1 and number * frequency.min() > self.rate / 2:
                break
            level = number**-rolloff * self.amplitude(-10, 0)
            is_audible = number * frequency < self.rate / 2
            note += level * is_audible * np.sin((number * phase).astype(np.float32) + number**2)
        if self.chance(0.4):  # breath
            note += self.amplitude(-35, -8) * note.std() * self.band_noise(length, 1.3 * pitch, 1.5)
        if harmonics > 4 and pitch > 350 and self.chance(0.5):  # A formant lifts upper harmonics.
            note = np.diff(note, prepend=0)
        return note * self.envelope(length) / (note.std() + 1e-9)

    def band_noise(self, length, pitch, octaves):
        size = fft.next_fast_len(length, real=True)
        hertz = fft.rfftfreq(size, 1 / self.rate) + 1
        distance = np.abs(np.log2(hertz / pitch)) / (octaves / 2)
        shape = 1 / np.sqrt(1 + distance ** self.rng.uniform(4, 10))
        shape *= self.ripple(hertz, self.rng.uniform(0, 5), 0.2)
        noise = fft.irfft(fft.rfft(self.white(size)) * shape, size)[:length]
        return noise / noise.std()

    def rasp(self, pitch, seconds):
        """A harsh note: a band of noise."""
        length = round(seconds * self.rate)
        return self.band_noise(length, pitch, self.log_uniform(0.15, 1.6)) * self.envelope(length)

    def tick(self, pitch, seconds):
        """A note that is almost as brief as a raindrop, but has none of its low frequencies."""
        length = round(self.log_uniform(0.004, 0.025) * self.rate)
        return self.band_noise(length, pitch, self.rng.uniform(0.3, 1.2)) * np.hanning(length)

    def unbroken_trill(self, pitch):
        """A frog or an insect that never pauses."""
        if pitch > 2500 and self.chance(0.4):
            carrier = self.band_noise(self.length, pitch, self.log_uniform(0.05, 0.4))
        else:
            wander = self.log_uniform(0.0005, 0.02) * self.drift(self.length, self.rate)
            carrier = np.sin(2 * np.pi * np.cumsum(pitch * np.exp(wander)) / self.rate)
        if self.chance(0.8):
            carrier *= self.pulses(self.length, self.log_uniform(8, min(80, pitch / 6)))
        return carrier.astype(np.float32)

    def reverberate(self, sound):
        if self.chance(0.4):
            return sound
        length = round(self.log_uniform(0.1, 1.2) * self.rate)  # to fall by 60 dB
        response = self.white(length) * np.exp(-6.9 * np.arange(length) / length)
        response *= self.amplitude(-25, 3) / np.linalg.norm(response)
        response[0] = 1
        return signal.fftconvolve(sound, response.astype(np.float32))[: self.length]


def _resonance(hertz, pitch, sharpness):
    """The power response of a resonator with this Q."""
    ratio = (hertz / pitch).astype(np.float32)
    return 1 / (1 + (np.float32(sharpness) * (ratio - 1 / ratio)) ** 2)
