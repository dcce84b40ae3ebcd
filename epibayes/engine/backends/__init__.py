"""What runs a Stan program: the embedded stanli, or CmdStan."""
