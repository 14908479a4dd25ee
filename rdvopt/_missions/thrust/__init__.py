"""A stretch of bounded thrust, in equinoctial elements and with the true longitude in place of time."""
