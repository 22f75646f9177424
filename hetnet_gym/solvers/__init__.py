"""The power step, pairing, subchannel choice and SortingHat."""
