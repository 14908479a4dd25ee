"""Which targets to visit, out of a catalogue, and in which order."""
