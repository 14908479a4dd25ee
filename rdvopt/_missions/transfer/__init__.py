"""One spacecraft from a state to another in a given time, by as many burns as pay."""
