"""Pictures over two parameters."""
