"""Solvers that are programs, in any language: they read a problem from one file and write an answer to another."""
