"""PostgreSQL's protocol: a way in that translates, and calls the same service as HTTP.

`listener` accepts a client, `startup` authenticates it, `connection` exchanges its messages, and
`session` carries out its commands. Only `gateway` calls the service.
"""
