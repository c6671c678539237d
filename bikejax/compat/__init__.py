"""What has been released and has since moved or changed its form. No other package knows an old name."""
