"""Reading behavioural tables and tables of subjects, and joining them to trials."""
