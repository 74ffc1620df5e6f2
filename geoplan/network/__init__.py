"""What a deployment gives people: the one network model, and its scorer. Internal."""
