"""Two baselines that point a beam at each source: `delay_sum` and `mvdr`. `model` has what they share."""
