"""Several spacecraft share a catalogue."""
