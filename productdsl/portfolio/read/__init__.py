"""Turns a list of policies into columns of inputs. Every row is read, rejected with a cause, or noted as skipped."""
