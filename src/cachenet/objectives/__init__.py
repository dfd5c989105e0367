"""What a plan is judged by, one file per objective."""
