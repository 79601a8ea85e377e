"""Cone programs as plain arrays: their certificate, and the five backends that solve them."""
