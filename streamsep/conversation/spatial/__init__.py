"""The spatial model: a `mixture` in each bin, its `weights` in each frame, and the `levels` that shape its priors."""
