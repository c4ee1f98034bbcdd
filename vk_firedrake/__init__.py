"""Von Kármán plates against obstacles."""
