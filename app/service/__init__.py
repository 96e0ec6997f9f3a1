"""What the server does, free of HTTP. To audit what it spends, read `budget`."""
