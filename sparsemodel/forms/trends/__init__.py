"""What `TrendFilter` and `HodrickPrescott` are made of: samples, their differences, splines and gaps."""
