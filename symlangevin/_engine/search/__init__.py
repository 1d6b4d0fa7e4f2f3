"""Look for the parts of a law that lie away from its bulk: other modes and components."""
