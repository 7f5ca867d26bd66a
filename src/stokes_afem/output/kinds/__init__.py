"""What each kind of run reports, stores and exports."""
