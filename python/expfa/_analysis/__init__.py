"""What is done with a fit: prediction, inference, assessment and reports."""
