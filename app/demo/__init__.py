"""`halfspace demo`: the census table on a throw-away server. CREDIT.txt has its origin."""

from app.demo.tour import DemoError, run_demo

__all__ = ["DemoError", "run_demo"]
