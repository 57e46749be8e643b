"""What a user asks for: the options, the parameters that they imply, and those parameters' priors."""
