"""From a problem and a device to a result: choose a plan, run its circuits and decode them."""
