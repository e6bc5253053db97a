"""From observations to emulators: the noise, transforms, the choice among emulators, and validation."""
