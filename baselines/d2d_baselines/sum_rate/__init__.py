"""What the sum-rate power algorithms share."""
