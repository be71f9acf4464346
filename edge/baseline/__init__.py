"""What is normal for this machine, by operating point. No I/O and no clock."""
