"""What the user is told: findings as values, and the phrases that they share."""
