"""The kinds of access: line of sight, sectors, and integrated access and backhaul."""
