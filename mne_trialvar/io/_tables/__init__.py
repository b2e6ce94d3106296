"""Reading behavioural tables and tables of people, and joining them to trials."""
