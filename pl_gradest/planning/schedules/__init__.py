"""What each method will run, as plain numbers, and how its outcomes give the means."""
