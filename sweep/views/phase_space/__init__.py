"""Pictures of the states at one parameter point."""
