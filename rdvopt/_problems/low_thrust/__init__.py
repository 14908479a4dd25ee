"""A rendezvous with bounded thrust. It is written on public names alone, as a user could have."""
