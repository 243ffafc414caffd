"""What a plan costs on a fault-tolerant machine."""
