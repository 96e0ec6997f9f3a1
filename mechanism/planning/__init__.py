"""From a policy to a plan. Nothing here touches data, and nothing here is trusted: a plan
certifies itself when it is made.
"""
