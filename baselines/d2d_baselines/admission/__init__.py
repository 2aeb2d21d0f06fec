"""The parts that Kılıç and Girici's admission policies share."""
