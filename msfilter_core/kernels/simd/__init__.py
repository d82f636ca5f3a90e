"""What runs on lanes and knows no model: the vector type, elementary functions and random numbers."""
