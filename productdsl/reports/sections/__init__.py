"""The chapters and appendices of a report. Each yields no block where it does not apply."""
