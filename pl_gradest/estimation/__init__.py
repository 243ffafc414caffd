"""From a problem to a plan, to circuits on a device, to a result."""
